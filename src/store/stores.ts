import type { Broker } from "../nats/broker.ts";
import type { Chunks } from "../common/bytes.ts";
import { BridgeError, quote, usage } from "../common/errors.ts";
import { SILENT, withProgress } from "../common/reporter.ts";
import { formatLimit } from "../common/units.ts";
import { redact } from "../common/urls.ts";
import { JetStream } from "../jetstream/jetstream.ts";
import { collectingGarbage } from "../os/garbage.ts";
import { type Expected, verified } from "../payload/checksum.ts";
import {
  basicLogin,
  type BucketAddress,
  DEFAULT_BUCKET,
  DEFAULT_FILE_SERVER,
  isS3Link,
  loginOf,
  parseBucketUrl,
  parseStoreUrl,
  type PlikAddress,
  plikCredentials,
} from "./address.ts";
import { DownloadOrigins } from "./plik/download_origins.ts";
import { LinkPolicy } from "./link_policy.ts";
import { deleteUpload, onlyFile, parsePlikLink, type PlikLink, type PlikServer } from "./plik/links.ts";
import { type Kept, rejoined } from "./resume.ts";
import { outlivesDownload } from "./plik/reusable.ts";
import type { Account, AwsSettings } from "./aws/account.ts";
import { objectWithin, placeIn, placeOfLink, s3Base } from "./s3/address.ts";
import type { Content, Lifetime, Store, Transfer, Upload } from "./store.ts";

/** A bucket whose values were copied to the one that is being read. */
export interface Origin {
  /** The URL of its own store, to which links are followed too. */
  store: string;
  /** The JetStream that has it, and so the objects that its values name. */
  js: JetStream;
}

/** Which store to use, and how. */
export interface StoreSettings extends Lifetime, AwsSettings {
  /** The store's URL. Default: Plik on this machine if it answers, else the broker's Object Store. */
  url?: string;
  /** Sent to a Plik store as `X-PlikToken`. */
  token?: string;
  /** Origins to follow links to, besides the store's own. */
  allowLinks: readonly string[];
  /** The most bytes in one download. */
  maxSize: number;
  /** Connects to the broker, when the Object Store needs it. */
  broker(): Promise<Broker>;
  /** Asked at each link to the Object Store. Default: there are none. */
  origins?(js: JetStream): Promise<Origin[]>;
}

/** A link to fetch. */
export interface Link extends Expected {
  /** Where it points. */
  url: string;
  /** What to call it in a progress display. */
  name: string;
  /** The `s3://` address behind a presigned URL, from the payload's metadata. */
  location?: unknown;
  /** The user typed it, so the link policy does not apply. Default: false. */
  trusted?: boolean;
  /** Its start, which is read from there in place of the store. */
  kept?: Kept;
  /** Set if nobody waits for it yet. It then shows no progress, and this cancels it in place of the usual signal. */
  background?: AbortSignal;
}

function transferFor({ background }: Pick<Link, "background">, transfer: Transfer): Transfer {
  return background ? { ...transfer, signal: background } : transfer;
}

/** True for a link that a message may carry: one that some store can open without being told more. */
export function isStoreLink(url: string): boolean {
  return /^(?:https?|nats-obj):\/\//i.test(url) && URL.canParse(url);
}

/** The way to every store: uploads go to the configured one, and downloads wherever the policy allows. */
export class Stores implements Store {
  #settings: StoreSettings;
  #address: PlikAddress | BucketAddress;
  #policy: LinkPolicy;
  #downloadOrigins: DownloadOrigins | undefined;
  #store: Store | undefined;
  #account: Promise<Account> | undefined;

  /** Checks the settings. Nothing is contacted, or even loaded, until it is needed. */
  constructor(settings: StoreSettings) {
    this.#settings = settings;
    const address = this.#address = parseStoreUrl(settings.url ?? DEFAULT_FILE_SERVER);
    const own = address.kind === "plik"
      ? address.base
      : address.kind === "s3"
      ? s3Base(address.bucket, placeIn(settings.env))
      : `nats-obj://${address.bucket}`;
    this.#policy = new LinkPolicy([own, `nats-obj://${DEFAULT_BUCKET}`, ...settings.allowLinks], this.#name);
    if (address.kind === "plik" && settings.url !== undefined) {
      this.#downloadOrigins = new DownloadOrigins(
        address,
        () => this.#credentialsFor(address.base),
        settings,
      );
    }
    if (settings.oneShot && address.kind !== "plik") {
      throw new BridgeError("usage", "only a Plik store has one-shot links");
    }
  }

  /** The configured store, without its login. */
  get #name(): string | undefined {
    const address = this.#address;
    if (this.#settings.url === undefined) return undefined;
    return address.kind === "plik" ? address.base : `${address.kind}://${address.bucket}`;
  }

  async upload(content: Content): Promise<Upload> {
    this.#store ??= await this.#choose();
    return this.#store.upload(content);
  }

  async #choose(): Promise<Store> {
    const [settings, address] = [this.#settings, this.#address];
    if (address.kind === "s3") {
      const [{ S3Store }, { S3Bucket }] = await Promise.all([
        import("./s3/upload.ts"),
        import("./s3/bucket.ts"),
      ]);
      return new S3Store(new S3Bucket(address.bucket, await this.#aws()), address.key, settings.ttl);
    }
    if (address.kind === "plik") {
      const { PlikStore } = await import("./plik/upload.ts");
      const plik = new PlikStore(address, settings.token, settings, settings);
      if (settings.url !== undefined || await plik.answers()) return plik;
      const absent = `no file server answers at ${DEFAULT_FILE_SERVER}`;
      if (settings.oneShot) throw new BridgeError("store", `${absent}, and only one has one-shot links`);
      settings.reporter.warn(
        `${absent}; using nats-obj://${DEFAULT_BUCKET}, which the original libraries cannot read`,
      );
    }
    const { ObjectStore } = await import("./object/upload.ts");
    const bucket = address.kind === "plik" ? DEFAULT_BUCKET : address.bucket;
    return new ObjectStore(await settings.broker(), bucket, settings.ttl, settings.reporter);
  }

  #aws(): Promise<Account> {
    return this.#account ??= import("./aws/account.ts").then(({ openAccount }) => openAccount(this.#settings));
  }

  /** Removes the upload behind a link that the user typed. It is an error if there is none. */
  delete(url: string, token?: string): Promise<void> {
    return this.#delete(url, token, true);
  }

  /** The same for routine cleaning. It leaves no description in the Object Store, where they would pile up. */
  discard(url: string, token?: string): Promise<void> {
    return this.#delete(url, token, false);
  }

  async #delete(url: string, token: string | undefined, marked: boolean): Promise<void> {
    if (isS3Link(url)) return this.#deleteFromS3(url);
    const [settings, object, link] = [this.#settings, parseBucketUrl(url), parsePlikLink(url)];
    if (object) {
      const { deleteObject } = await import("./object/deletion.ts");
      return deleteObject(await settings.broker(), settings.reporter, object, marked);
    }
    if (!link) throw usage(`${quote(redact(url))} is not a link to an upload`);
    const owner = token ?? link.token;
    if (owner && /[^!-~]/.test(owner)) throw usage("the delete token must be printable ASCII");
    const { base, headers } = await this.#serverOf(url, link);
    await deleteUpload(
      { base, headers: { ...headers, ...owner && { "x-uploadtoken": owner } } },
      link,
      settings,
    );
  }

  /** The link to the file, for the address of a Plik upload's web page. Any other link is its own. */
  async fileBehind(url: string): Promise<string> {
    const link = parsePlikLink(url);
    if (!link || link.file) return url;
    const file = new URL(await onlyFile(await this.#serverOf(url, link), link.upload, this.#settings));
    const { origin, username, password } = new URL(url);
    return (file.origin === origin ? Object.assign(file, { username, password }) : file).href;
  }

  /** Whom to ask about a link. A download origin of the named store may serve nothing but files. */
  async #serverOf(url: string, { base }: PlikLink): Promise<PlikServer> {
    const address = this.#address;
    const elsewhere = address.kind === "plik" && new URL(address.base).origin !== new URL(base).origin;
    return elsewhere && await this.#downloadOrigins?.include(url)
      ? { base: address.base, headers: this.#credentialsFor(address.base) }
      : { base, headers: { ...this.#credentialsFor(base), ...basicLogin(loginOf(url)) } };
  }

  async #deleteFromS3(url: string): Promise<void> {
    await (await import("./s3/download.ts")).deleteObject(url, await this.#aws());
  }

  /** Throws unless the link policy allows `url`. */
  async checkLink(url: string): Promise<void> {
    if (this.#policy.allows(url) || await this.#downloadOrigins?.include(url)) return;
    const origins = parseBucketUrl(url)?.kind === "nats-obj" ? await this.#findOrigins() : [];
    if (!new LinkPolicy(origins.map(({ store }) => store)).allows(url)) this.#policy.check(url);
  }

  async #jetStream(): Promise<JetStream> {
    return new JetStream(await this.#settings.broker(), this.#settings.reporter);
  }

  async #findOrigins(): Promise<Origin[]> {
    const { origins } = this.#settings;
    return origins ? await origins(await this.#jetStream()) : [];
  }

  /** Where an object may be. This broker comes last: what a leaf link has copied to it may have gaps. */
  async #placesOfObjects(): Promise<JetStream[]> {
    const here = await this.#jetStream();
    const others = (await this.#findOrigins()).map(({ js }) => js).filter(({ prefix }) =>
      prefix !== here.prefix
    );
    return [...others, here];
  }

  /** The bytes that a download of this link may hold while nobody reads it. */
  bytesHeldBy({ url, size = 0 }: Link): number {
    return Math.max(size, /^nats-obj:/i.test(url) ? 2 * 1024 * 1024 : 0);
  }

  /** True if a download of this link is known to leave it as it was. Throws for one that the policy forbids. */
  async isReusable(link: Link): Promise<boolean> {
    const { url, size = 0 } = link;
    if (size > this.#settings.maxSize) return false;
    if (!parsePlikLink(url)?.file) return isS3Link(url) || parseBucketUrl(url) !== undefined;
    await this.checkLink(url);
    return outlivesDownload(url, this.#credentialsFor(url), transferFor(link, this.#settings));
  }

  /** Streams a link's bytes, and throws before the last of them unless size and checksum agree. */
  async *download(link: Link): AsyncGenerator<Uint8Array> {
    const { maxSize } = this.#settings;
    const reporter = link.background ? SILENT : this.#settings.reporter;
    const { kept } = link;
    const expected: Expected = { size: link.size, checksum: link.checksum };
    const checkSize = (size: number): void => {
      if (Math.max(size, expected.size ?? 0) <= maxSize) return;
      throw new BridgeError("data", `the download is larger than --max-size ${formatLimit(maxSize)}`);
    };
    checkSize(0);
    let size = 0;
    const rest = await this.#open(link, expected);
    const chunks = kept?.offset ? rejoined(kept, rest, expected) : verified(rest, expected);
    for await (const chunk of withProgress(collectingGarbage(chunks), reporter, `↓ ${link.name}`, expected)) {
      checkSize(size += chunk.length);
      yield chunk;
    }
  }

  async #open(link: Link, expected: Expected): Promise<Chunks> {
    const settings = this.#settings;
    const check = (target: string): Promise<void> =>
      link.trusted ? Promise.resolve() : this.checkLink(target);
    const { url } = link;
    if (isS3Link(url) || (this.#address.kind === "s3" && /^https?:/i.test(url))) {
      return this.#openS3(link, expected);
    }
    await check(url);
    const object = parseBucketUrl(url);
    if (object?.kind === "nats-obj") {
      const access = { places: await this.#placesOfObjects(), checkLink: check };
      return (await import("./object/description.ts")).readObject(access, object, expected, link.kept);
    }
    if (!/^https?:/i.test(url)) throw new BridgeError("store", "the link names no valid bucket");
    const { downloadHttp } = await import("./http/download.ts");
    return downloadHttp(
      url,
      expected,
      {
        checkRedirect: check,
        headersFor: (target) => this.#credentialsFor(target),
      },
      transferFor(link, settings),
      link.kept,
    );
  }

  async #openS3(
    { url: link, location, trusted, kept, background }: Link,
    expected: Expected,
  ): Promise<Chunks> {
    const [{ wayToLink, wayToObject }, account] = await Promise.all([import("./s3/download.ts"), this.#aws()]);
    const store = this.#address.kind === "s3" ? this.#address : undefined;
    // The bucket's origin depends on the AWS profile, and on a region that only the link may know.
    const bases = [account.place, placeOfLink(link, account.place)].flatMap((place) =>
      store ? s3Base(store.bucket, place) : []
    );
    const policy = store
      ? new LinkPolicy([...bases, ...this.#settings.allowLinks], this.#name)
      : this.#policy;
    const check = (target: string): void => {
      if (!trusted) policy.check(target);
      if (!/^https?:/i.test(target)) throw new BridgeError("store", "the link names no valid bucket");
    };
    const object = trusted ? parseBucketUrl(link) : undefined;
    const { url, ...way } = object?.kind === "s3"
      ? await wayToObject(object, expected, account)
      : await wayToLink(link, store && objectWithin(store, location), expected, account, check);
    const { downloadHttp } = await import("./http/download.ts");
    return downloadHttp(
      url,
      expected,
      {
        ...way,
        checkRedirect: check,
        headersFor: (target) => this.#credentialsFor(target),
      },
      transferFor({ background }, account.transfer),
      kept,
    );
  }

  #credentialsFor(url: string): Record<string, string> {
    const address = this.#address;
    const own = address.kind === "plik" && new URL(url).origin === new URL(address.base).origin;
    return own ? plikCredentials(address, this.#settings.token) : {};
  }
}
