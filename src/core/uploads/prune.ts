// Freeing uploads: some are proposed, a search spares those that a message names, and the rest are deleted.
import type { StreamInfo } from "@nats-io/jetstream";
import { isKind, Outage, within } from "../../common/errors.ts";
import { pool } from "../../common/pool.ts";
import { plural } from "../../common/units.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import { STREAM_PREFIX } from "../../jetstream/kv/names.ts";
import type { Stretch } from "../../jetstream/reading/stream_reader.ts";
import { streamIdOf } from "../../jetstream/stream_id.ts";
import { findStream, streamInfo } from "../../jetstream/streams.ts";
import { Gone } from "../../store/errors.ts";
import { Stores } from "../../store/stores.ts";
import type { Endpoints } from "../endpoints.ts";
import { dropRecord, oldRecords, type UploadRecord } from "../kv/old_records.ts";
import { objectStreamOf, ownStoreOfStream } from "../kv/own_store.ts";
import { linkOf } from "../unpack.ts";
import { type Candidate, Candidates, payloadsIn } from "./candidates.ts";
import { everyStream, type Leaving, messagesOf, Search } from "./search.ts";

const AT_ONCE = 8;

/** What a search has found. */
export interface Plan {
  /** How many uploads no message names. */
  uploads: number;
  /** Their bytes, as far as those are known. */
  bytes: number;
  /** How many of them have no known size. */
  unmeasured: number;
  /** How many of the proposed uploads a message names. */
  named: number;
}

/** What became of a plan's uploads. Any others have been named by a new message. */
export interface Freed {
  deleted: number;
  /** How many the store no longer had. */
  gone: number;
}

/** Is shown a plan and its uploads before anything is deleted. It gives false, or throws, to leave them all. */
export type Approve = (plan: Plan, uploads: Iterable<Candidate>) => Promise<boolean>;

function planOf(candidates: Candidates, proposed: number): Plan {
  const plan = { uploads: 0, bytes: 0, unmeasured: 0, named: proposed };
  for (const { size } of candidates) {
    plan.uploads++;
    plan.named--;
    if (size === undefined) plan.unmeasured++;
    else plan.bytes += size;
  }
  return plan;
}

/** Deletes an upload, and gives false if it had gone already. */
export async function discard(stores: Stores, { url, owner, deleteToken }: Candidate): Promise<boolean> {
  try {
    await stores.discard(url, { owner, deleteToken });
    return true;
  } catch (error) {
    if (error instanceof Gone) return false;
    throw error;
  }
}

/** The steps that every way of freeing shares. */
interface Freeing {
  candidates: Candidates;
  leaving?: Leaving;
  approve: Approve;
  /** Runs once an upload is out of its store. */
  afterwards?(upload: Candidate): Promise<void>;
}

/** Deletes the candidates that no message names. After a failure it starts no more deletions. */
async function free(js: JetStream, stores: Stores, freeing: Freeing): Promise<Freed | undefined> {
  const { candidates, leaving, approve, afterwards } = freeing;
  const proposed = [...candidates].length;
  const search = new Search(js, candidates, leaving);
  try {
    await search.catchUp();
    if (!await approve(planOf(candidates, proposed), candidates)) return undefined;
    // A person may have taken long to answer.
    await search.catchUp();
    const freed = { deleted: 0, gone: 0 };
    await pool(candidates, AT_ONCE, async (upload) => {
      search.check();
      if (await discard(stores, upload)) freed.deleted++;
      else freed.gone++;
      await afterwards?.(upload);
    }).catch((error) => {
      const stay = leaving ? ", and the messages stay" : "";
      throw within(`stopped with ${plural(freed.deleted, "upload")} deleted${stay}`, error);
    });
    return freed;
  } finally {
    search.close();
  }
}

function idsOf(streams: readonly StreamInfo[]): string[] {
  return [...new Set(streams.flatMap((info) => streamIdOf(info) ?? []))];
}

/** Which uploads to prune. */
export interface Pruning {
  /** The names of the streams whose uploads they are. If there are none, all of the account's. */
  streams: readonly string[];
  /** Milliseconds for which an upload is spared, since its message may be on its way. */
  olderThan: number;
}

/** Deletes the uploads that were made for some streams, and that no message names. Gives undefined unless approved. */
export async function prune(
  js: JetStream,
  endpoints: Endpoints,
  { streams: names, olderThan }: Pruning,
  approve: Approve,
): Promise<Freed | undefined> {
  const stores = endpoints.stores();
  const newest = Date.now() - olderThan;
  const streams = names.length === 0
    ? await everyStream(js)
    : await Promise.all(names.map((name) => findStream(js, [], name)));
  const candidates = new Candidates();
  const proposeMarked = async (store: Stores, owners: string[]): Promise<void> => {
    for await (const { url, size, owner, created } of store.listMarked(owners)) {
      if (Date.parse(created) <= newest) candidates.add({ url, size, owner });
    }
  };
  await proposeMarked(stores, idsOf(streams));

  const records = new Map<Candidate, UploadRecord>();
  for (const info of streams) {
    const url = ownStoreOfStream(info.config.name);
    if (!url) continue;
    const bucket = info.config.name.slice(STREAM_PREFIX.length);
    const objects = await streamInfo(js, objectStreamOf(bucket));
    if (!objects) continue;
    const ownStore = new Stores({ ...endpoints.storeSettings, url });
    await proposeMarked(ownStore, idsOf([info]));
    for await (const record of oldRecords(js, bucket, objects)) {
      if (record.time > newest || !await isOurs(record, ownStore, stores)) continue;
      for (const upload of record.uploads) {
        candidates.add(upload);
        records.set(upload, record);
      }
    }
  }

  const afterwards = async (upload: Candidate): Promise<void> => {
    const record = records.get(upload);
    records.delete(upload);
    // A record may hold the only token that deletes an upload, so it goes after the last of them.
    if (record?.uploads.every((other) => !records.has(other))) await dropRecord(js, record);
  };
  return await free(js, stores, { candidates, approve, afterwards });
}

/** True if all of a record's uploads are in these stores, and cannot be those of another broker's bucket. */
async function isOurs(record: UploadRecord, ownStore: Stores, configured: Stores): Promise<boolean> {
  for (const upload of record.uploads) {
    // Each broker has its own copy of what a link to the Object Store names.
    if (await ownStore.ownUpload(upload)) continue;
    if (!record.isFromHere || !await configured.ownUpload(upload)) return false;
  }
  return true;
}

/** The stream's id for each upload that is marked for one of the account's. A team's token deletes only by that id. */
async function ownersOfUploads(js: JetStream, stores: Stores): Promise<Map<string, string>> {
  const owners = new Map<string, string>();
  const ids = idsOf(await everyStream(js));
  try {
    for await (const { url, owner } of stores.listMarked(ids)) owners.set(url, owner);
  } catch (error) {
    // A store that gives no list, as Plik does not, may still let this user delete.
    if (!isKind(error, "store") || error instanceof Outage) throw error;
  }
  return owners;
}

/** Deletes the uploads of messages that are about to be removed, except those that another message names. */
export async function freeUploadsOf(
  js: JetStream,
  stores: Stores,
  info: StreamInfo,
  removed: Stretch,
  approve: (plan: Plan, linksElsewhere: number) => Promise<boolean>,
): Promise<Freed | undefined> {
  const candidates = new Candidates();
  const owners = await ownersOfUploads(js, stores);
  let elsewhere = 0;
  for await (const { data } of messagesOf(js, info, removed)) {
    for (const link of payloadsIn(data).filter(({ url }) => url).map(linkOf)) {
      const url = await stores.ownUpload(link);
      if (url) candidates.add({ url, size: link.size, owner: owners.get(url) });
      else elsewhere++;
    }
  }
  const leaving = { ...removed, stream: info.config.name };
  return await free(js, stores, { candidates, leaving, approve: (plan) => approve(plan, elsewhere) });
}
