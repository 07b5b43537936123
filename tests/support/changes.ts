// Looking at what `pub --changes` has stored.
import { Buffer } from "node:buffer";

export const SEND = "pub s --changes in --settle 0";

/** Gives the function that reads the envelopes that the stream S has gained since its last call. */
export async function newsOf(w) {
  const { streams } = await w.jetstream();
  let read = 0;
  return async () => {
    const { first_seq: first, last_seq: last } = (await streams.info("S")).state;
    const envelopes = [];
    for (let seq = Math.max(read + 1, first); seq <= last; seq++) {
      envelopes.push((await streams.getMessage("S", { seq })).json());
    }
    read = last;
    return envelopes;
  };
}

/** Starts `serve` with the stream S of the subjects s and t, and gives its {@link newsOf}. */
export async function withStream(w) {
  await w.serve();
  await w.run("stream add S s t");
  return newsOf(w);
}

/** A message as `PATH=CONTENT`, `PATH: SIZE` for a link, or `PATH removed`. */
export function told({ msg_purpose, metadata, payloads: [payload] }) {
  if (!payload) return `${metadata.path} ${msg_purpose}`;
  if (payload.transport === "link") return `${payload.metadata.path}: ${payload.size}`;
  return `${payload.metadata.path}=${Buffer.from(payload.data, "base64")}`;
}
