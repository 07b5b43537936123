// What the key-value tests share.
import { patiently } from "./brokers.ts";

/** How many objects an Object Store bucket holds. If anything else is left in it, its subjects instead. */
export async function objectsIn({ streams }, bucket) {
  const { state } = await patiently(() => streams.info(`OBJ_${bucket}`, { subjects_filter: ">" }));
  const count = (pattern) => Object.keys(state.subjects ?? {}).filter((name) => pattern.test(name)).length;
  const objects = count(/\.M\.[^.]+$/);
  const chunked = count(/\.C\.[^.]+$/);
  return objects === chunked && (objects > 0 || state.messages === 0) ? objects : state.subjects;
}

/** Each line of `kv watch` as `OPERATION KEY VALUE`. */
export const changesOf = ({ json }) =>
  json.map(({ operation, key, payloads }) => [operation, key, ...payloads.map(({ data }) => data)].join(" "));
