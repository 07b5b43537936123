// Which messages are wanted, and which of their payloads.
import { stringifyJson } from "../common/json.ts";
import type { TextField } from "../envelope/types.ts";
import { type Opener, type Opening, OpenMessage } from "./open_message.ts";
import { type Received, unpack } from "./unpack.ts";

/** A value that a message must have. With `key`, the field is the envelope's metadata. */
export type Match = { value: string } & ({ field: TextField | "subject" } | { key: string });

export interface Selection {
  /** A message must meet all of these. */
  match: readonly Match[];
  /** The names of the wanted payloads. With none, all are. */
  select: readonly string[];
}

function valueFor(match: Match, { message, fields }: Received): unknown {
  if ("key" in match) return fields.metadata[match.key];
  return match.field === "subject" ? message.subject || fields.send_to : fields[match.field];
}

function meets(received: Received, match: Match): boolean {
  const value = valueFor(match, received);
  return (typeof value === "string" ? value : stringifyJson(value)) === match.value;
}

/** Opens the messages that are wanted, each with the payloads that are. */
export function selecting({ match, select }: Selection, opening: Opening): Opener {
  return (message) => {
    const received = unpack(message);
    if (!match.every((one) => meets(received, one))) return undefined;
    const { payloads } = received;
    const wanted = select.length === 0
      ? payloads
      : payloads.filter(({ dataname }) => select.includes(dataname));
    return new OpenMessage(received, wanted, opening);
  };
}
