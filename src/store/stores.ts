import { BridgeError, quote, usage } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { option, phrase } from "../common/phrase.ts";
import { type Reporter, SILENT, withProgress } from "../common/reporter.ts";
import { formatLimit } from "../common/units.ts";
import { redact } from "../common/urls.ts";
import { onAbort } from "../common/wait.ts";
import { collectingGarbage } from "../os/garbage.ts";
import { type Expected, verified } from "../payload/checksum.ts";
import { DEFAULT_FILE_SERVER, FALLBACK_STORE, invalidStore, LinkPolicy } from "./address.ts";
import { Gone, retrying, withExpiry } from "./errors.ts";
import { ObjectStore } from "./object/store.ts";
import { parallelDownloads } from "./parallel_download.ts";
import { PlikStore } from "./plik/store.ts";
import { type Kept, rejoined, resumingDownloads } from "./resume.ts";
import { S3Store } from "./s3/store.ts";
import type { StoreSettings } from "./settings.ts";
import type {
  Content,
  Downloader,
  GuardedLink,
  Keeping,
  ListedUpload,
  MarkedUpload,
  Removal,
  Store,
  StoredLink,
  Terms,
  Upload,
} from "./store.ts";
import type { Release } from "./traffic.ts";

/** The kinds of store. `plik` is also `natsbridge serve`, and `object` is JetStream's Object Store. */
type StoreKind = "plik" | "object" | "s3";

const KINDS_BY_SCHEME = new Map<string | undefined, StoreKind>([
  ["s3", "s3"],
  ["nats-obj", "object"],
  ["http", "plik"],
  ["https", "plik"],
]);

/** What the broker sends of an object before anybody reads it, however small the link says that the object is. */
const OBJECT_READ_AHEAD = 2 * MiB;

/** The kind of store that has this URL's scheme, if one has. */
export function storeKindOf(url: string): StoreKind | undefined {
  return KINDS_BY_SCHEME.get(/^([\w-]+):\/\//.exec(url)?.[1].toLowerCase());
}

/** True for a link that a message may carry. An `s3://` address is none, since it needs the user's credentials. */
export function isStoreLink(url: string): boolean {
  const kind = storeKindOf(url);
  return (kind === "plik" || kind === "object") && URL.canParse(url);
}

/** A link to fetch. */
export interface Link extends StoredLink {
  /** What to call it in a progress display. */
  name: string;
  /** Shows its progress. Default: the stores' own. */
  reporter?: Reporter;
  /** Its start, which is read from there in place of the store. */
  kept?: Kept;
  /** Set if nobody waits for it yet. It then shows no progress, and this cancels it in place of the usual signal. */
  background?: AbortSignal;
}

/** The way to every store: uploads go to the configured one, and downloads wherever the policy allows. */
export class Stores {
  #settings: StoreSettings;
  #s3: S3Store;
  #objects: ObjectStore;
  #plik: PlikStore;
  /** The one of those three that the settings name. */
  #configured: Store;
  #policy: LinkPolicy;
  #uploadStore: Promise<Store> | undefined;

  /** Checks the settings. Nothing is contacted, and no code for transfers is loaded, until it is needed. */
  constructor(settings: StoreSettings) {
    const url = settings.url ?? DEFAULT_FILE_SERVER;
    const kind = storeKindOf(url);
    if (!kind) throw invalidStore(url);
    this.#settings = settings;
    this.#s3 = new S3Store(settings, kind === "s3" ? url : undefined);
    this.#objects = new ObjectStore(settings, kind === "object" ? url : undefined);
    this.#plik = new PlikStore(settings, kind === "plik" ? url : undefined);
    this.#configured = this.#all.find((store) => store.home)!;
    this.#policy = this.#policyFor([this.#configured.home!.origin, FALLBACK_STORE]);
    if (settings.oneShot && kind !== "plik") throw usage("only a Plik store has one-shot links");
  }

  /** A link goes to the first of these that handles it. */
  get #all(): Store[] {
    return [this.#s3, this.#objects, this.#plik];
  }

  #policyFor(origins: string[]): LinkPolicy {
    const { url, allowLinks } = this.#settings;
    const name = url === undefined ? undefined : this.#configured.home!.name;
    return new LinkPolicy([...origins, ...allowLinks], name);
  }

  #storeOf(url: string): Store | undefined {
    return this.#all.find((store) => store.handles(url));
  }

  /** True for an S3 link, whose query is a signature that ends some day. */
  isSigned(url: string): boolean {
    return this.#s3.handles(url);
  }

  /** The store that uploads go to. */
  #home(): Promise<Store> {
    this.#uploadStore ??= this.#chooseForUploads().catch((error) => {
      this.#uploadStore = undefined;
      throw error;
    });
    return this.#uploadStore;
  }

  async homeName(): Promise<string> {
    return (await this.#home()).home!.name;
  }

  /** What the store that uploads go to holds. */
  async *list(): AsyncGenerator<ListedUpload> {
    yield* (await this.#home()).list();
  }

  /** What that store holds for the streams with these ids. It throws if the store cannot mark or list, as Plik cannot. */
  async *listMarked(owners: Iterable<string>): AsyncGenerator<MarkedUpload> {
    yield* (await this.#home()).list([...new Set(owners)]) as AsyncIterable<MarkedUpload>;
  }

  /** If a link is to an upload in that store, the URL by which to delete it there. */
  async ownUpload(link: StoredLink): Promise<string | undefined> {
    return await (await this.#home()).ownUpload(link);
  }

  /** Stores content. If the store cannot keep the link for as long as is asked, it refuses before it reads any. */
  async upload(content: Content, keeping: Keeping = {}): Promise<Upload> {
    const store = await this.#home();
    const terms = this.#termsFor(keeping);
    const release = await this.#settings.traffic.up.take(this.#settings.signal);
    const attempt = (): Promise<Upload> => store.upload(content, terms);
    return await retrying(this.#settings, attempt, () => content.repeatable).finally(release);
  }

  #termsFor({ owner, ttl: needed, orLongest }: Keeping): Terms {
    const byUser = this.#settings.ttl !== undefined;
    const ttl = this.#settings.ttl ?? needed;
    return { owner, ttl: ttl && Math.ceil(ttl / 1000) * 1000, orLongest, byUser };
  }

  /** True if only a link's signature ends at its `expires`. The object stays, and the store's users sign it afresh. */
  outlivesExpiry({ url, location }: StoredLink): boolean {
    return this.isSigned(url) && typeof location === "string";
  }

  /** Asks the store whether a link works, without spending it. It throws if the store does not say, or may not be asked. */
  async isAlive(link: Link): Promise<boolean> {
    const store = this.#storeOf(link.url) ?? this.#plik;
    const guarded = this.#guard(link, await this.#applyPolicy(store, link), this.#settings.signal);
    try {
      await retrying(this.#settings, () => store.checkAlive(guarded));
      return true;
    } catch (error) {
      if (error instanceof Gone) return false;
      throw error;
    }
  }

  async #chooseForUploads(): Promise<Store> {
    const { url, oneShot, reporter } = this.#settings;
    if (url !== undefined || await this.#plik.answers()) return this.#configured;
    const absent = `no file server answers at ${DEFAULT_FILE_SERVER}`;
    if (oneShot) throw new BridgeError("store", `${absent}, and only one has one-shot links`);
    reporter.warn(`${absent}; using ${FALLBACK_STORE}, which the original libraries cannot read`);
    return new ObjectStore(this.#settings, FALLBACK_STORE);
  }

  /** Removes the upload behind a link that the user typed. It is an error if there is none. */
  delete(url: string, deleteToken?: string): Promise<void> {
    return this.#remove({ url, deleteToken, leavesRecord: true });
  }

  /**
   * The same for routine cleaning. It leaves no record of the deletion, since those would pile up. With `owner`, it
   * deletes only an upload that is marked for that stream.
   */
  discard(url: string, right: Pick<Removal, "deleteToken" | "owner"> = {}): Promise<void> {
    return this.#remove({ url, deleteToken: right.deleteToken, owner: right.owner, leavesRecord: false });
  }

  async #remove(link: Removal): Promise<void> {
    const store = this.#storeOf(link.url);
    if (!store) throw usage(`${quote(redact(link.url))} is not a link to an upload`);
    await store.remove(link);
  }

  /** The link to the file, for the address of an upload's web page. Any other link is its own. */
  async fileBehind(url: string): Promise<string> {
    return this.#storeOf(url) === this.#plik ? await this.#plik.fileBehind(url) : url;
  }

  /** Throws unless the link policy allows `url`. */
  async checkLink(url: string): Promise<void> {
    if (this.#policy.allows(url)) return;
    if (await this.#objects.owns(url) || await this.#plik.owns(url)) return;
    this.#policy.check(url);
  }

  /** The bytes that a download of this link may hold while nobody reads it. */
  bytesHeldBy({ url, size = 0 }: Link): number {
    return Math.max(size, storeKindOf(url) === "object" ? OBJECT_READ_AHEAD : 0);
  }

  /** True if a download of this link is known to leave it as it was. It may throw for one that the policy forbids. */
  async isReusable(link: Link): Promise<boolean> {
    const store = this.#storeOf(link.url);
    if (!store || (link.size ?? 0) > this.#settings.maxSize) return false;
    if (store !== this.#plik) return true;
    const signal = link.background ?? this.#settings.signal;
    return await this.#plik.isReusable(this.#guard(link, (url) => this.checkLink(url), signal));
  }

  /** A connection for a download that nobody waits for yet, if one is spare. One stays free for those that are. */
  connectionAhead(link: Link): Release | undefined {
    return this.#takesConnection(link) ? this.#settings.traffic.down.takeSpare(0, 1) : () => {};
  }

  #takesConnection({ url, size }: Link): boolean {
    return storeKindOf(url) !== "object" && this.#settings.traffic.counts(size);
  }

  /** Streams a link's bytes, and throws before the last of them unless size and checksum agree. */
  async *download(link: Link): AsyncGenerator<Uint8Array> {
    const { traffic } = this.#settings;
    const signal = link.background ?? this.#settings.signal;
    // Ranges that are fetched ahead end with the download.
    const ended = new AbortController();
    const unlink = onAbort(signal, () => ended.abort(signal!.reason));
    const release = !link.background && this.#takesConnection(link) ? traffic.down.takeNow() : undefined;
    try {
      yield* this.#download(link, ended.signal);
    } catch (error) {
      throw error instanceof Gone ? withExpiry(error, link.expires) : error;
    } finally {
      unlink();
      ended.abort();
      release?.();
    }
  }

  async *#download(link: Link, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    const { url, kept } = link;
    const reporter = link.background ? SILENT : link.reporter ?? this.#settings.reporter;
    const expected: Expected = { size: link.size, checksum: link.checksum };
    this.#checkSize(expected.size ?? 0);
    // Any HTTP link may be to an object in the configured S3 bucket.
    const reader = this.#s3.home && /^https?:/i.test(url) ? this.#s3 : this.#storeOf(url) ?? this.#plik;
    const guarded = this.#guard(link, await this.#applyPolicy(reader, link), signal);
    const rest = read(parallelDownloads(resumingDownloads(reader)), guarded, kept, expected);
    const chunks = kept?.offset ? rejoined(kept, rest, expected) : verified(rest, expected);
    let size = 0;
    for await (const chunk of withProgress(collectingGarbage(chunks), reporter, `↓ ${link.name}`, expected)) {
      size += chunk.length;
      this.#checkSize(Math.max(size, expected.size ?? 0));
      yield chunk;
    }
  }

  #checkSize(size: number): void {
    const { maxSize } = this.#settings;
    if (size <= maxSize) return;
    throw new BridgeError(
      "data",
      phrase`the download is larger than ${option("max-size", formatLimit(maxSize))}`,
    );
  }

  /** Checks a link, and gives the check for where it leads. S3 may sign a new link, so it checks only one that it uses. */
  async #applyPolicy(reader: Downloader, { url, trusted }: Link): Promise<GuardedLink["checkLink"]> {
    if (trusted) return () => {};
    if (reader === this.#s3) {
      const origins = await this.#s3.originsFor(url);
      const policy = origins ? this.#policyFor(origins) : this.#policy;
      return (target) => policy.check(target);
    }
    await this.checkLink(url);
    return (target) => this.checkLink(target);
  }

  #guard(link: Link, checkLink: GuardedLink["checkLink"], signal: AbortSignal | undefined): GuardedLink {
    return {
      ...link,
      checkLink,
      headersFor: (url) => this.#plik.credentialsFor(url),
      transfer: { ...this.#settings, signal },
    };
  }
}

/** The bytes that follow those that were kept. What the store says of the whole fills the gaps in `expected`. */
async function* read(
  reader: Downloader,
  link: GuardedLink,
  kept: Kept | undefined,
  expected: Expected,
): AsyncGenerator<Uint8Array> {
  const range = kept?.offset ? { start: kept.offset, version: kept.version } : { start: 0 };
  const opened = await reader.open(link, range);
  expected.size ??= opened.size;
  expected.checksum ??= opened.checksum;
  expected.digest = opened.digest;
  for await (const chunk of opened.body) {
    // A retry before the first byte may have found another version.
    if (kept) kept.version = opened.version;
    yield chunk;
  }
}
