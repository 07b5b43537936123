// Which uploads belong to which key. A value cannot say so: anyone may write one that names another's object, and
// another client replaces one without a word. So each put with links leaves a claim, in the bucket's own Object
// Store and under a subject that no object has, and only what a claim names is ever deleted.
import type { StreamInfo } from "@nats-io/jetstream";
import { toBytes, toText } from "../../common/bytes.ts";
import { isKind, messageOf, quote } from "../../common/errors.ts";
import { uuid } from "../../common/uuid.ts";
import { markHandled } from "../../common/wait.ts";
import { phrase } from "../../common/phrase.ts";
import { domainOf } from "../../jetstream/acks.ts";
import { type JetStream, unlessForbidden } from "../../jetstream/jetstream.ts";
import type { Bucket, Entry } from "../../jetstream/kv/bucket.ts";
import { checkKey } from "../../jetstream/kv/names.ts";
import { newWriteId } from "../../jetstream/kv/write.ts";
import { nextMessage } from "../../jetstream/reading/get_message.ts";
import { StreamPublisher } from "../../jetstream/stream_publisher.ts";
import { type StoredMessage, streamInfo } from "../../jetstream/streams.ts";
import { checksum } from "../../payload/checksum.ts";
import { Gone } from "../../store/errors.ts";
import type { Upload } from "../../store/store.ts";
import { openObjectBucket, type Stores } from "../../store/stores.ts";
import { type Claim, decodeClaim, encodeClaim, type Home, isSameHome } from "./claim.ts";
import { objectBucketOf } from "./own_store.ts";

/** Milliseconds after which a put that has not recorded its revision is taken to be over. */
const ABANDONED = 3_600_000;
/** How many claims a sweep looks at besides those of its own key. */
const SAMPLE = 16;

/** True if a revision has one of a claim's links. */
function names(entry: Entry, { links }: Claim): boolean {
  const text = toText(entry.data);
  return links.some(({ url }) => text.includes(JSON.stringify(url)));
}

/** The stream that holds a bucket's claims, if it has one. */
export type ClaimsLookup = Promise<StreamInfo | undefined>;

/** Asks for that. It can travel beside the request for the bucket itself. */
export function lookUpClaims(js: JetStream, bucket: string): ClaimsLookup {
  // A user who may not see the Object Store can still keep small values.
  return markHandled(streamInfo(js, `OBJ_${objectBucketOf(bucket)}`).catch(unlessForbidden));
}

/** The claims of one bucket. */
export class Claims {
  #bucket: Bucket;
  #stores: Stores;
  #name: string;
  #stream: string;

  /** Links are deleted through `stores`, and only where their link policy allows. */
  constructor(bucket: Bucket, stores: Stores) {
    this.#bucket = bucket;
    this.#stores = stores;
    this.#name = objectBucketOf(bucket.name);
    this.#stream = `OBJ_${this.#name}`;
  }

  #subjectsOf(key?: string): string {
    return `$O.${this.#name}.C.claim.${key === undefined ? "*" : checksum(toBytes(key))}.*`;
  }

  /** The links that each JetStream resolves by itself, so that deleting them here takes nothing from another. */
  #localLinks({ links }: Claim): Claim["links"] {
    return links.filter(({ url }) => this.#stores.traitsOfLink(url)?.inBroker);
  }

  #isAllLocal(claim: Claim): boolean {
    return this.#localLinks(claim).length === claim.links.length;
  }

  #homeOf({ created }: StreamInfo): Home {
    return { created, domain: domainOf(this.#bucket.js) ?? "" };
  }

  /** Records the uploads of a put that is about to be sent. */
  async open(key: string, uploads: readonly Upload[]): Promise<Claim> {
    const objects = await openObjectBucket(this.#bucket.js, this.#name);
    const links = uploads.map(({ url, deleteToken }) => ({ url, deleteToken }));
    const subject = this.#subjectsOf(key).replace(/\*$/, uuid());
    const claim = { subject, key, links, home: this.#homeOf(objects) };
    await this.record(claim);
    return claim;
  }

  /** Stores a claim in place of what it said before. */
  async record(claim: Claim): Promise<void> {
    const publisher = new StreamPublisher(this.#bucket.js);
    try {
      await publisher.publish([{
        subject: claim.subject,
        data: encodeClaim(claim),
        headers: [["Nats-Rollup", "sub"], newWriteId()],
      }]);
      await publisher.confirm();
    } finally {
      publisher.close();
    }
  }

  /** Forgets a claim whose uploads have gone. */
  async drop({ subject }: Claim): Promise<void> {
    await this.#bucket.js.call(`STREAM.PURGE.${this.#stream}`, { filter: subject });
  }

  /**
   * Gives a home to the claims that an earlier release made for a key of this bucket. Only their revision shows whose
   * they are, so this comes before a write that may displace it.
   */
  async adopt(key: string, lookedUp?: ClaimsLookup): Promise<void> {
    // A bucket with sources has revisions that were put elsewhere.
    if (this.#bucket.info.config.sources?.length) return;
    await this.#withClaims(async (objects) => {
      for await (const message of this.#walk(this.#subjectsOf(key), 1, objects.state.last_seq)) {
        const claim = decodeClaim(message);
        if (!claim?.revision || claim.home || this.#isAllLocal(claim)) continue;
        const entry = await this.#bucket.next(key, claim.revision);
        if (entry?.stored.seq !== claim.revision || !names(entry, claim)) continue;
        await this.record({ ...claim, home: this.#homeOf(objects) });
      }
    }, lookedUp);
  }

  /**
   * Deletes the uploads that no revision names any more: all those of `key`, and those among a sample of the others,
   * which another client may have replaced. A failure is only a warning, and a later sweep tries again.
   */
  async sweep(key: string): Promise<void> {
    await this.#withClaims(async (objects) => {
      const found = await this.#gather(key, objects);
      const info = await this.#bucket.now();
      for (const message of found) {
        await this.#release(message, info, this.#homeOf(objects)).catch((error) => this.#warn(error));
      }
    });
  }

  /** Does some work on the stream of claims, if there are any. */
  async #withClaims(
    work: (objects: StreamInfo) => Promise<void>,
    lookedUp = lookUpClaims(this.#bucket.js, this.#bucket.name),
  ): Promise<void> {
    try {
      const objects = await lookedUp;
      if (objects?.state.messages) await work(objects);
    } catch (error) {
      this.#warn(error);
    }
  }

  #warn(error: unknown): void {
    if (isKind(error, "interrupted")) throw error;
    this.#bucket.js.reporter.warn(phrase`an old value stays in the store for now: ${messageOf(error)}`);
  }

  async *#walk(subjects: string, from: number, to: number): AsyncGenerator<StoredMessage> {
    while (from <= to) {
      const message = await nextMessage(this.#bucket.js, this.#stream, [subjects], from);
      if (!message || message.stored.seq > to) return;
      yield message;
      from = message.stored.seq + 1;
    }
  }

  async #gather(key: string, { state }: StreamInfo): Promise<StoredMessage[]> {
    const found = new Map<string, StoredMessage>();
    for await (const message of this.#walk(this.#subjectsOf(key), 1, state.last_seq)) {
      found.set(message.subject, message);
    }
    const most = found.size + SAMPLE;
    const start = state.first_seq + Math.floor(Math.random() * (state.last_seq - state.first_seq));
    for (const [from, to] of [[start, state.last_seq], [1, start]]) {
      for await (const message of this.#walk(this.#subjectsOf(), from, to)) {
        found.set(message.subject, message);
        if (found.size >= most) return [...found.values()];
      }
    }
    return [...found.values()];
  }

  /** Of a claim that may be another bucket's, only the copies in this JetStream are deleted. */
  async #release(message: StoredMessage, info: StreamInfo, home: Home): Promise<void> {
    const claim = decodeClaim(message);
    if (!claim) return;
    const own = claim.home !== undefined && isSameHome(claim.home, home);
    // Nothing shows whose it is, and it holds the only token that can delete its upload.
    if (!claim.home && !this.#isAllLocal(claim)) return;
    if (!await this.#isUnused(claim, own, message.stored.time, info)) return;
    for (const { url, deleteToken } of own ? claim.links : this.#localLinks(claim)) {
      await this.#stores.checkLink(url);
      await this.#stores.discard(url, { deleteToken }).catch((error) => {
        if (!(error instanceof Gone)) throw error;
      });
    }
    await this.drop(claim);
    if (own) this.#bucket.js.reporter.trace?.("", `deleted an old value of ${quote(claim.key)}`);
  }

  /** True if no revision names a claim's links, or ever will. Any may, since another client can revert a key. */
  async #isUnused(
    claim: Claim,
    own: boolean,
    time: number,
    { state, created }: StreamInfo,
  ): Promise<boolean> {
    const { key, revision } = claim;
    const abandoned = Date.parse(state.last_ts) - time > ABANDONED;
    if (revision === undefined && !abandoned) return false;
    checkKey(key);
    // The bucket may have been deleted and made anew, with its revisions counted from 1 again.
    const stale = abandoned || time < Date.parse(created);
    let newest = 0;
    // A copy of a bucket may number its revisions differently.
    let entry = await this.#bucket.next(key, stale || !own ? 1 : revision!);
    while (entry) {
      if (names(entry, claim)) return false;
      newest = entry.stored.seq;
      entry = await this.#bucket.next(key, newest + 1);
    }
    // A replica that lags has not seen the revision either, so it takes a sign that it has come and gone.
    return stale || newest >= revision! || state.first_seq > revision!;
  }
}
