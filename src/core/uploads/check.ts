// Asking the stores whether the links in a stream still work.
import type { StreamInfo } from "@nats-io/jetstream";
import { BridgeError, hintOf, messageOf, Outage, within } from "../../common/errors.ts";
import { phrase } from "../../common/phrase.ts";
import { pool } from "../../common/pool.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import type { StoredMessage } from "../../jetstream/streams.ts";
import type { Link, Stores } from "../../store/stores.ts";
import { linkOf, unpack } from "../unpack.ts";
import { messagesOf } from "./search.ts";

const AT_ONCE = 8;

/** A link, and the message that holds it. */
export interface FoundLink {
  seq: number;
  subject: string;
  link: Link;
}

/** The sums over a stream's links. */
export interface LinkTotals {
  links: number;
  /** The sizes that the links state. */
  bytes: number;
  dead: number;
  /** How many links the link policy or the store allows no question about. A broken envelope counts as one. */
  unchecked: number;
  /** The earliest end that a working link states, in milliseconds since 1970, or `Infinity`. */
  firstExpiry: number;
}

/** Asks about each link of a stream, without fetching it, and tells `onDead` of those that no longer work. */
export async function checkLinks(
  js: JetStream,
  info: StreamInfo,
  stores: Stores,
  onDead: (found: FoundLink) => void | Promise<void>,
): Promise<LinkTotals> {
  const totals = { links: 0, bytes: 0, dead: 0, unchecked: 0, firstExpiry: Infinity };
  const skip = (error: unknown): void => {
    if (!(error instanceof BridgeError) || error.kind === "interrupted") throw error;
    // The others most likely have the same cause.
    if (totals.unchecked === 0) {
      js.reporter.warn(phrase`${messageOf(error)}. ${hintOf(error) ?? "It is not checked."}`);
    }
    totals.unchecked++;
  };
  async function* links(): AsyncGenerator<FoundLink> {
    const stretch = { subjects: [">"], from: Math.max(1, info.state.first_seq), to: info.state.last_seq };
    for await (const message of messagesOf(js, info, stretch)) yield* linksIn(message, skip);
  }
  await pool(links(), AT_ONCE, async (found) => {
    const { seq, link } = found;
    totals.links++;
    totals.bytes += link.size ?? 0;
    let isAlive: boolean;
    try {
      isAlive = await stores.isAlive(link);
    } catch (error) {
      const failure = within(`message ${seq}`, error);
      if (error instanceof Outage) throw failure;
      return skip(failure);
    }
    if (!isAlive) {
      totals.dead++;
      return await onDead(found);
    }
    const expiry = typeof link.expires === "string" ? Date.parse(link.expires) : NaN;
    if (expiry < totals.firstExpiry) totals.firstExpiry = expiry;
  });
  return totals;
}

function linksIn(message: StoredMessage, skip: (error: unknown) => void): FoundLink[] {
  const { subject, stored: { seq } } = message;
  try {
    const linked = unpack(message, true).payloads.filter(({ url }) => url !== undefined);
    return linked.map((payload) => ({ seq, subject, link: linkOf(payload) }));
  } catch (error) {
    skip(within(`message ${seq}`, error));
    return [];
  }
}
