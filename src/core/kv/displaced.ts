// Deleting the objects of the revisions that one write has pushed out of a bucket. What this misses, as when two puts
// cross, is left to `store prune`.
import { isKind, messageOf } from "../../common/errors.ts";
import { phrase } from "../../common/phrase.ts";
import { decodeEnvelope } from "../../envelope/decode.ts";
import { unlessForbidden } from "../../jetstream/jetstream.ts";
import type { Bucket, Entry } from "../../jetstream/kv/bucket.ts";
import { Stores } from "../../store/stores.ts";
import type { Endpoints } from "../endpoints.ts";
import { Candidates, payloadsIn } from "../uploads/candidates.ts";
import { discard } from "../uploads/prune.ts";
import { checkLeaderAnswers, messagesOf } from "../uploads/search.ts";
import { adoptRecordOf } from "./old_records.ts";
import { ownStoreOf } from "./own_store.ts";

/** The links of a value that was put under its own key. A copy of another key's value owns no uploads. */
function ownLinksOf({ subject, data, change }: Entry): string[] {
  const links = change.literal ? [] : payloadsIn(data).flatMap(({ url }) => url ?? []);
  return links.length > 0 && decodeEnvelope(data)!.fields.send_to === subject ? links : [];
}

/** The revisions with links that a write may push out: the key's oldest, or all of them if the write is a purge. */
export async function revisionsAtStake(bucket: Bucket, key: string, purge: boolean): Promise<Entry[]> {
  const linked: Entry[] = [];
  // A user who may only write can still keep values.
  let entry = await bucket.next(key, 1).catch(unlessForbidden);
  while (entry) {
    if (ownLinksOf(entry).length > 0) linked.push(entry);
    entry = purge ? await bucket.next(key, entry.stored.seq + 1) : undefined;
  }
  return linked;
}

/** Spares the uploads that any revision of any key names. A second pass reads what was written during the first. */
async function spareNamed(bucket: Bucket, candidates: Candidates): Promise<void> {
  let from = 1;
  for (let reading = 0; reading < 2 && !candidates.isEmpty; reading++) {
    const info = await bucket.now();
    if (reading === 0) await checkLeaderAnswers(bucket.js, info);
    const to = info.state.last_seq;
    for await (const message of messagesOf(bucket.js, info, { subjects: [">"], from, to })) {
      candidates.spare(message);
    }
    from = to + 1;
  }
}

/** Follows a write, and deletes from the bucket's own Object Store. The write stands, so a failure is only a warning. */
export async function deleteDisplaced(bucket: Bucket, atStake: Entry[], endpoints: Endpoints): Promise<void> {
  if (atStake.length === 0) return;
  const ownStore = new Stores({ ...endpoints.storeSettings, url: ownStoreOf(bucket.name) });
  const candidates = new Candidates();
  try {
    for (const entry of atStake) {
      const { change: { key }, stored: { seq } } = entry;
      if ((await bucket.next(key, seq))?.stored.seq === seq) continue;
      const objects = await Promise.all(ownLinksOf(entry).map((url) => ownStore.ownUpload({ url })));
      for (const url of objects) if (url) candidates.add({ url });
      if (objects.includes(undefined)) await adoptRecordOf(bucket, entry);
    }
    await spareNamed(bucket, candidates);
    for (const upload of candidates) await discard(ownStore, upload);
  } catch (error) {
    if (isKind(error, "interrupted")) throw error;
    endpoints.reporter.warn(phrase`an old value stays until \`natsbridge store prune\`: ${messageOf(error)}`);
  }
}
