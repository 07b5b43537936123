// Finding the subjects whose messages were replaced before a reader reached them, and so moved beyond its end.
import type { StreamInfo } from "@nats-io/jetstream";
import type { JetStream } from "../jetstream.ts";
import { findStream, isMarker, type StoredMessage, streamInfo } from "../streams.ts";
import { getMessage } from "./get_message.ts";
import { readStream, type Stretch } from "./stream_reader.ts";

/** Subjects by which one page of a listing repeats the last, since those that go meanwhile shift the rest. */
const PAGE_OVERLAP = 1000;
/** With no more subjects than this to find, each is asked for by name. */
const FEW = 16;
/** The most times that the stream's new messages are read. A writer can always be ahead. */
const MOST_ROUNDS = 20;

/** True if a new message can push out an older one of its subject. */
export function replaces({ config }: StreamInfo): boolean {
  return config.max_msgs_per_subject > 0 || config.allow_rollup_hdrs;
}

/** The most messages that newer ones can have pushed out between two looks. Each may roll up its whole subject. */
export function mostReplaced(before: StreamInfo, now: StreamInfo): number {
  const { max_msgs_per_subject: perSubject } = before.config;
  const added = replaces(before) ? now.state.last_seq - before.state.last_seq : 0;
  return added * (perSubject > 0 ? perSubject : before.state.messages);
}

/** The subjects that match a pattern and have a message now. */
export async function listSubjects(
  js: JetStream,
  stream: string,
  patterns: readonly string[],
): Promise<Set<string>> {
  const subjects = new Set<string>();
  for (const subjects_filter of patterns) {
    for (let offset = 0;;) {
      const page: (StreamInfo & { total?: number }) | undefined = await streamInfo(js, stream, {
        subjects_filter,
        offset,
      });
      const names = Object.keys(page?.state.subjects ?? {});
      for (const name of names) subjects.add(name);
      if (names.length <= PAGE_OVERLAP || offset + names.length >= (page?.total ?? 0)) break;
      offset += names.length - PAGE_OVERLAP;
    }
  }
  return subjects;
}

/**
 * Yields, in order, one message from beyond a stretch for each subject in `unread`. What is left in `unread`
 * afterwards are the subjects that have no message any more.
 */
export async function* replacements(
  js: JetStream,
  info: StreamInfo,
  { subjects, to: end }: Stretch,
  unread: Set<string>,
  stop: AbortSignal,
): AsyncGenerator<StoredMessage[]> {
  const { name } = info.config;
  let to = end;
  for (let round = 0; round < MOST_ROUNDS && unread.size > FEW && !stop.aborted; round++) {
    const before = unread.size;
    const from = to + 1;
    to = (await findStream(js, [], name)).state.last_seq;
    for await (const batch of readStream(js, info, { subjects, from, to }, stop)) {
      yield batch.filter(({ subject }) => unread.delete(subject));
    }
    if (unread.size === before) break;
  }
  // Asking by name finds a subject however fast it is replaced.
  const found: StoredMessage[] = [];
  const names = [...unread];
  while (names.length > 0 && !stop.aborted) {
    const asking = names.splice(-FEW).map((subject) => getMessage(js, name, { last_by_subj: subject }));
    for (const message of await Promise.all(asking)) {
      const isNew = message !== undefined && message.stored.seq > to;
      if (!message || (isNew && isMarker(message))) continue;
      unread.delete(message.subject);
      if (isNew) found.push(message);
    }
  }
  yield found.sort((a, b) => a.stored.seq - b.stored.seq);
}
