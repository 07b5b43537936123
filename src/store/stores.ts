import { BridgeError, quote, usage } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { type Reporter, SILENT, withProgress } from "../common/reporter.ts";
import { formatLimit } from "../common/units.ts";
import { redact } from "../common/urls.ts";
import { onAbort } from "../common/wait.ts";
import { collectingGarbage } from "../os/garbage.ts";
import { type Expected, verified } from "../payload/checksum.ts";
import { DEFAULT_FILE_SERVER, FALLBACK_STORE, invalidStore } from "./address.ts";
import { Gone, withExpiry } from "./errors.ts";
import { ANY_HTTP } from "./http/any.ts";
import { LinkPolicy } from "./link_policy.ts";
import { ObjectStore } from "./object/store.ts";
import { parallelDownloads } from "./parallel_download.ts";
import { PlikStore } from "./plik/store.ts";
import { type Kept, rejoined } from "./resume.ts";
import { retrying } from "./retry.ts";
import { resumingDownloads, retryingUploads } from "./retrying_store.ts";
import { S3Store } from "./s3/store.ts";
import type { StoreSettings } from "./settings.ts";
import type {
  Content,
  GuardedLink,
  Keeping,
  ListedUpload,
  MarkedUpload,
  Reader,
  Removal,
  Store,
  StoredLink,
  Terms,
  Traits,
  Upload,
} from "./store.ts";
import type { Release } from "./traffic.ts";

/** Every kind of store. A link goes to the first that handles it. */
const KINDS = [S3Store, ObjectStore, PlikStore];

function kindOf(url: string): typeof KINDS[number] | undefined {
  const start = url.slice(0, 20).toLowerCase();
  return KINDS.find(({ traits }) => traits.schemes.some((scheme) => start.startsWith(`${scheme}://`)));
}

/** The traits of the kind of store that has this URL's scheme, if one has. */
export function traitsOf(url: string): Traits | undefined {
  return kindOf(url)?.traits;
}

/** True for a link that a message may carry. */
export function isStoreLink(url: string): boolean {
  return traitsOf(url)?.addressesAreLinks === true && URL.canParse(url);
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
  /** One of each kind. */
  #all: Store[];
  #configured: Store;
  #policy: LinkPolicy;
  #uploadStore: Promise<Store> | undefined;

  /** Checks the settings. Nothing is contacted, and no code for transfers is loaded, until it is needed. */
  constructor(settings: StoreSettings) {
    const url = settings.url ?? DEFAULT_FILE_SERVER;
    const Configured = kindOf(url);
    if (!Configured) throw invalidStore(url);
    this.#settings = settings;
    this.#configured = new Configured(settings, url);
    this.#all = KINDS.map((Kind) => Kind === Configured ? this.#configured : new Kind(settings));
    this.#policy = this.#policyFor([this.#configured.home!.origin, FALLBACK_STORE]);
    if (settings.oneShot && !Configured.traits.oneShotLinks) {
      throw usage("only a Plik store has one-shot links");
    }
  }

  #policyFor(origins: string[]): LinkPolicy {
    const { url, allowLinks } = this.#settings;
    const name = url === undefined ? undefined : this.#configured.home!.name;
    return new LinkPolicy([...origins, ...allowLinks], name);
  }

  #storeOf(url: string): Store | undefined {
    return this.#all.find((store) => store.handles(url));
  }

  /** The traits of the store that handles a link, if one does. */
  traitsOfLink(url: string): Traits | undefined {
    return this.#storeOf(url)?.traits;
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

  /** What that store holds. */
  async *list(): AsyncGenerator<ListedUpload> {
    yield* (await this.#home()).list();
  }

  /** What it holds for the streams with these ids. It throws if the store cannot mark or list, as Plik cannot. */
  async *listMarked(owners: Iterable<string>): AsyncGenerator<MarkedUpload> {
    yield* (await this.#home()).listMarked([...new Set(owners)]);
  }

  /** If a link is to an upload in that store, the URL by which to delete it there. */
  async ownUpload(link: StoredLink): Promise<string | undefined> {
    return await (await this.#home()).ownUpload(link);
  }

  /** Stores content. If the store cannot keep the link for as long as is asked, it refuses before it reads any. */
  async upload(content: Content, keeping: Keeping = {}): Promise<Upload> {
    const uploader = retryingUploads(await this.#home(), this.#settings);
    const release = await this.#settings.traffic.up.take(this.#settings.signal);
    return await uploader.upload(content, this.#termsFor(keeping)).finally(release);
  }

  #termsFor({ owner, ttl, orLongest }: Keeping): Terms {
    if (this.#settings.ttl !== undefined) return { owner, ttl: this.#settings.ttl, byUser: true };
    // Stores count whole seconds, and only a user's own figure is worth a warning for that.
    return { owner, ttl: ttl && Math.ceil(ttl / 1000) * 1000, orLongest, byUser: false };
  }

  /** True if only a link's signature ends at its `expires`. The object stays, and the store's users sign it afresh. */
  outlivesExpiry({ url, location }: StoredLink): boolean {
    return this.traitsOfLink(url)?.signedLinks === true && typeof location === "string";
  }

  /** Asks the store whether a link works, without spending it. It throws if the store does not say, or may not be asked. */
  async isAlive(link: Link): Promise<boolean> {
    const store = this.#storeOf(link.url) ?? ANY_HTTP;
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
    if (url !== undefined || await this.#configured.answers?.()) return this.#configured;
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
    return await this.#storeOf(url)?.fileBehind?.(url) ?? url;
  }

  /** Throws unless the link policy allows `url`. */
  async checkLink(url: string): Promise<void> {
    if (this.#policy.allows(url)) return;
    for (const store of this.#all) {
      if (await store.owns?.(url)) return;
    }
    this.#policy.check(url);
  }

  /** The bytes that a download of this link may hold while nobody reads it. */
  bytesHeldBy({ url, size = 0 }: Link): number {
    return Math.max(size, traitsOf(url)?.readAheadBytes ?? 0);
  }

  /** True if a download of this link is known to leave it as it was. It may throw for one that the policy forbids. */
  async isReusable(link: Link): Promise<boolean> {
    const store = this.#storeOf(link.url);
    if (!store || (link.size ?? 0) > this.#settings.maxSize) return false;
    const signal = link.background ?? this.#settings.signal;
    return await store.outlivesDownload(this.#guard(link, (url) => this.checkLink(url), signal));
  }

  /** A connection for a download that nobody waits for yet, if one is spare. One stays free for those that are. */
  connectionAhead(link: Link): Release | undefined {
    return this.#takesConnection(link) ? this.#settings.traffic.down.takeSpare(0, 1) : () => {};
  }

  #takesConnection({ url, size }: Link): boolean {
    return !traitsOf(url)?.inBroker && this.#settings.traffic.counts(size);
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
    const reader = this.#configured.alsoOpens?.(url) ? this.#configured : this.#storeOf(url) ?? ANY_HTTP;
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

  /** Checks a link, unless its reader may get by without it, and gives the check for where it leads. */
  async #applyPolicy(reader: Reader, { url, trusted }: Link): Promise<GuardedLink["checkLink"]> {
    if (trusted) return () => {};
    if (reader.originsFor) {
      const origins = await reader.originsFor(url);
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
      headersFor: (url) => this.#configured.credentialsFor?.(url) ?? {},
      transfer: { ...this.#settings, signal },
    };
  }
}

/** The bytes that follow those that were kept. What the store says of the whole fills the gaps in `expected`. */
async function* read(
  reader: Reader,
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
