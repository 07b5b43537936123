// The uploads behind the messages that are about to be removed from a stream.
import type { StreamInfo } from "@nats-io/jetstream";
import { within } from "../common/errors.ts";
import { pool } from "../common/pool.ts";
import type { JetStream } from "../jetstream/jetstream.ts";
import { readStream, type Stretch } from "../jetstream/reading/stream_reader.ts";
import type { StoredMessage } from "../jetstream/streams.ts";
import { overlaps } from "../nats/subject.ts";
import { Gone } from "../store/errors.ts";
import type { Link, Stores } from "../store/stores.ts";
import { linkOf, unpack } from "./unpack.ts";

const AT_ONCE = 8;

/** What the links of some messages lead to. */
export interface StreamUploads {
  /** The uploads in the configured store that no other message of the stream names. */
  own: Set<string>;
  /** How many in that store another message names too. */
  shared: number;
  /** How many links lead anywhere else. */
  elsewhere: number;
  /** How many messages are broken envelopes, whose links cannot be read. */
  broken: number;
}

function linksIn(message: StoredMessage): Link[] | undefined {
  try {
    return unpack(message, true).payloads.filter(({ url }) => url !== undefined).map(linkOf);
  } catch {
    return undefined;
  }
}

async function* messagesOf(js: JetStream, info: StreamInfo, stretch: Stretch): AsyncGenerator<StoredMessage> {
  for await (const batch of readStream(js, info, stretch, js.broker.signal)) yield* batch;
  js.broker.check();
}

/** Reads the messages of `removed`, and then those that stay. */
export async function findUploads(
  js: JetStream,
  info: StreamInfo,
  removed: Stretch,
  stores: Stores,
): Promise<StreamUploads> {
  const found: StreamUploads = { own: new Set(), shared: 0, elsewhere: 0, broken: 0 };
  for await (const message of messagesOf(js, info, removed)) {
    const links = linksIn(message);
    if (!links) found.broken++;
    for (const link of links ?? []) {
      const upload = await stores.ownUpload(link);
      if (upload) found.own.add(upload);
      else found.elsewhere++;
    }
  }
  if (found.own.size === 0) return found;
  const from = removed.subjects.includes(">") ? removed.to + 1 : removed.from;
  for await (const message of messagesOf(js, info, { subjects: [">"], from, to: info.state.last_seq })) {
    const { subject, stored } = message;
    if (stored.seq <= removed.to && removed.subjects.some((pattern) => overlaps(pattern, subject))) continue;
    for (const link of linksIn(message) ?? []) {
      if (found.own.delete(await stores.ownUpload(link) ?? "")) found.shared++;
    }
  }
  return found;
}

/** Deletes uploads, and says how many of them were still there. After a failure it starts no more. */
export async function deleteUploads(urls: Iterable<string>, stores: Stores): Promise<number> {
  let deleted = 0;
  const remove = async (url: string): Promise<void> => {
    try {
      await stores.discard(url);
      deleted++;
    } catch (error) {
      if (!(error instanceof Gone)) throw error;
    }
  };
  await pool(urls, AT_ONCE, remove).catch((error) => {
    throw within(`the messages stay, and ${deleted} of their uploads were deleted`, error);
  });
  return deleted;
}
