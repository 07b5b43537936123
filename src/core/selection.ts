// Which messages are wanted, and which of their payloads.
import { dataMeets, type Match, meets } from "./match.ts";
import { type Opener, type Opening, OpenMessage } from "./open_message.ts";
import { unpack } from "./unpack.ts";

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
