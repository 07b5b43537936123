// Keys that expire by themselves.
import { BridgeError, usage } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { formatDuration } from "../../common/units.ts";
import type { Headers } from "../../nats/message.ts";
import type { JetStream } from "../jetstream.ts";
import { NANOS } from "../streams.ts";
import type { Bucket } from "./bucket.ts";

const EXPIRES = option("expires");

/** Throws unless a key can expire on this server, in a bucket that keeps `history` revisions. */
export function checkMayExpire(js: JetStream, history: number): void {
  if (!js.isAtLeast(11)) throw new BridgeError("broker", phrase`${EXPIRES} needs nats-server 2.11 or newer`);
  if (history === 1) return;
  throw usage(
    phrase`${EXPIRES} needs a bucket that keeps one revision: the value before would come back`,
    "Use a bucket of its own for keys that expire.",
  );
}

/** The header that ends a value after `ms`. It throws if the bucket cannot do that. */
export function expiryHeader({ js, name, history, info: { config } }: Bucket, ms: number): Headers[number] {
  checkMayExpire(js, history);
  if (!config.allow_msg_ttl) {
    throw new BridgeError("broker", `the bucket ${name} does not let a key expire (allow_msg_ttl)`, {
      hint:
        phrase`A bucket does if its first put has ${EXPIRES}, or if it is given a marker TTL with \`nats kv edit\`.`,
    });
  }
  // The server counts whole seconds.
  const seconds = Math.ceil(ms / 1000);
  const kept = config.max_age / NANOS || Infinity;
  if (kept < ms) js.reporter.warn(`the bucket ${name} keeps a value for only ${formatDuration(kept)}`);
  return ["Nats-TTL", `${seconds}s`];
}
