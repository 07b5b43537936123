// Which messages are wanted, by conditions on their envelope, their headers or the JSON that they carry, and which of
// their payloads.
import { collectUpTo, toText } from "../common/bytes.ts";
import { BridgeError, isKind, quote } from "../common/errors.ts";
import { isObject, parseJson, stringifyJson } from "../common/json.ts";
import { LIMITS } from "../common/limits.ts";
import { option, phrase } from "../common/phrase.ts";
import { formatLimit } from "../common/units.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import type { TextField } from "../envelope/types.ts";
import { headersOf } from "../nats/message.ts";
import { type Opener, type Opening, OpenMessage } from "./open_message.ts";
import { type Received, unpack } from "./unpack.ts";

/** A value that a message must have: in a field, in its metadata, in a header, or at a path in a dictionary. */
export type Match =
  & { value: string }
  & (
    | { in: "field"; name: TextField | "subject" }
    | { in: "metadata" | "headers" | "data"; name: string }
  );

function isWritten(value: unknown, text: string): boolean {
  return (typeof value === "string" ? value : stringifyJson(value)) === text;
}

/** True if a message meets a condition that is not on its data. */
function meets({ message, fields }: Received, match: Match): boolean {
  if (match.in === "field") {
    return (match.name === "subject" ? message.subject || fields.send_to : fields[match.name]) ===
      match.value;
  }
  if (match.in === "metadata") return isWritten(fields.metadata[match.name], match.value);
  const wanted = match.name.toLowerCase();
  return headersOf(message).some(([name, value]) => name.toLowerCase() === wanted && value === match.value);
}

/** The value at a path of keys and indexes with dots between. A key may itself hold dots. */
function valueAt(value: unknown, path: string): unknown {
  if (!isObject(value) && !Array.isArray(value)) return undefined;
  const member = (key: string): unknown => Object.keys(value).includes(key) ? Object(value)[key] : undefined;
  for (const { index } of path.matchAll(/\./g)) {
    const found = valueAt(member(path.slice(0, index)), path.slice(index + 1));
    if (found !== undefined) return found;
  }
  return member(path);
}

/** A message without an envelope cannot say that its text is JSON. */
export function mayBeDictionary({ dialect }: Received, { payload_type: type }: DecodedPayload): boolean {
  return type === "dictionary" || (dialect === "plain" && type === "text");
}

function parsedOrNothing(bytes: Uint8Array): unknown {
  try {
    return parseJson(toText(bytes).replace(/^\uFEFF/, ""));
  } catch (error) {
    if (!isKind(error, "data")) throw error;
  }
}

function hasValue(dictionary: unknown, { name, value }: Match): boolean {
  const found = valueAt(dictionary, name);
  const isSameNumber = typeof found === "number" && /^-?\d/.test(value) && found === Number(value);
  return isSameNumber || isWritten(found, value);
}

/** A dictionary's value. A link is kept for whatever reads it next. */
async function dictionaryIn(opened: OpenMessage, payload: DecodedPayload): Promise<unknown> {
  const cannotLook = phrase`${option("match")} cannot look into ${quote(payload.dataname)}`;
  const isSmall = (payload.size ?? 0) <= LIMITS.envelopeBytes;
  if (payload.url !== undefined) {
    if (!opened.followsLinks) {
      throw new BridgeError("data", phrase`${cannotLook}, a link, with ${option("no-fetch")}`);
    }
    if (isSmall) await opened.downloadNow(payload);
  }
  const bytes = isSmall && await collectUpTo(opened.open(payload), LIMITS.envelopeBytes);
  if (bytes) return parsedOrNothing(bytes);
  throw new BridgeError("data", phrase`${cannotLook}, which is over ${formatLimit(LIMITS.envelopeBytes)}`);
}

/** True if, for each condition, one of the message's dictionaries meets it. A link is fetched only while one is unmet. */
async function dataMeets(opened: OpenMessage, matches: readonly Match[]): Promise<boolean> {
  const { received } = opened;
  const dictionaries = received.payloads.filter((payload) => mayBeDictionary(received, payload));
  const direct = dictionaries.filter(({ url }) => url === undefined);
  const linked = dictionaries.filter(({ url }) => url !== undefined);
  let unmet = matches;
  for (const payload of [...direct, ...linked]) {
    const dictionary = await dictionaryIn(opened, payload);
    unmet = unmet.filter((match) => !hasValue(dictionary, match));
    if (unmet.length === 0) return true;
  }
  return false;
}

/** A condition as a user writes it. */
export function matchText(match: Match): string {
  return `${match.in === "field" ? "" : `${match.in}.`}${match.name}=${match.value}`;
}

export interface Selection {
  /** A message must meet all of these. */
  match: readonly Match[];
  /** The names of the wanted payloads. With none, all are. */
  select: readonly string[];
}

/** Opens the messages that are wanted, each with the payloads that are. */
export function selecting({ match, select }: Selection, opening: Opening): Opener {
  const onData = match.filter((one) => one.in === "data");
  const others = match.filter((one) => one.in !== "data");
  return (message) => {
    const received = unpack(message);
    if (!others.every((one) => meets(received, one))) return undefined;
    const { payloads } = received;
    const wanted = select.length === 0
      ? payloads
      : payloads.filter(({ dataname }) => select.includes(dataname));
    const opened = new OpenMessage(received, wanted, opening);
    if (onData.length === 0) return opened;
    opened.isWanted = () => dataMeets(opened, onData);
    return opened;
  };
}
