// What a stream answers to a publish, and what to tell the user about it.
import { toText } from "../common/bytes.ts";
import { option, phrase, type Text } from "../common/phrase.ts";
import { parseObject } from "../common/json.ts";
import { plural } from "../common/units.ts";
import type { JetStream } from "./jetstream.ts";
import type { Message } from "../nats/message.ts";

/** A stream's answer to a publish. */
export interface Ack {
  stream: string;
  /** The stream's JetStream domain. A refusal never has one. */
  domain?: string;
  /** Where the message was stored. */
  seq: number;
  /** It had been stored before. */
  duplicate?: boolean;
  /** It was refused. */
  error?: { err_code: number; description: string };
}

/** Reads a stream's answer, or gives undefined for an answer from anything else that listens on the subject. */
export function parseAck({ data }: Message): Ack | undefined {
  const answer = data.length < 2000 ? parseObject(toText(data)) : undefined;
  return typeof answer?.stream === "string" && typeof answer.seq === "number"
    ? answer as unknown as Ack
    : undefined;
}

/** The domain that the API calls of `js` go to: empty for a server without one, and undefined if it is not known. */
export function domainOf({ prefix, broker: { connection } }: JetStream): string | undefined {
  if (prefix !== "$JS.API") return /^\$JS\.([^.]+)\.API$/.exec(prefix)?.[1];
  const info = connection.info as { jetstream?: boolean; domain?: string } | undefined;
  return info?.jetstream ? info.domain ?? "" : undefined;
}

const PLAIN = option("plain");

/** The setting behind each refusal whose own words do not name it. */
const SETTINGS: [RegExp, Text][] = [
  [/messages per subject/, "max_msgs_per_subject, with discard_new_per_subject"],
  [/maximum messages/, "max_msgs, with discard: new"],
  [/maximum bytes/, "max_bytes, with discard: new"],
  [/message size exceeds|too large/, "max_msg_size, or its server's max_payload"],
  [/limits exceeded for account/, "account, whose max_file or max_memory is used up"],
  [/insufficient/, "server, whose max_file_store or max_memory_store is used up"],
  [
    /counter/,
    phrase`allow_msg_counter: a counter takes only ${PLAIN} messages with no body and a Nats-Incr header`,
  ],
  [/TTL is disabled/, "allow_msg_ttl"],
  [/rollup not permitted/, "allow_rollup_hdrs and deny_purge"],
  [/schedules is disabled/, "allow_msg_schedules"],
  [/atomic publish is disabled/, "allow_atomic"],
];

/** A hint that names the setting for which a stream refused a message. */
export function refusalHint({ stream, error }: Ack): Text | undefined {
  const setting = SETTINGS.find(([words]) => words.test(error!.description))?.[1];
  return setting && phrase`See the stream ${stream}'s ${setting}.`;
}

/** How far a run got: its first `leading` messages, those with the numbers `later`, and `unknown` unanswered ones. */
export function describeProgress(leading: number, later: readonly number[], unknown: number): string {
  const runs: [number, number][] = [];
  for (const number of later) {
    const run = runs.at(-1);
    if (run?.[1] === number - 1) run[1] = number;
    else runs.push([number, number]);
  }
  const listed = runs.map(([first, last]) => first === last ? first : `${first}-${last}`).join(", ");
  let text = `${plural(leading + later.length, "message")} had been acknowledged`;
  if (later.length > 0) {
    text += `: the first ${leading}, and ${later.length} after the one that failed (${listed})`;
  }
  if (unknown > 0) text += `; ${unknown} more had no answer, and may be stored`;
  return text;
}
