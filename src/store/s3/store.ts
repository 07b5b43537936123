import { type BucketAddress, invalidStore, parseBucketUrl } from "../address.ts";
import type { Account } from "../aws/account.ts";
import { placeIn } from "../aws/place.ts";
import { Gone } from "../errors.ts";
import { notOwner } from "../mark.ts";
import type { StoreSettings } from "../settings.ts";
import type {
  Content,
  GuardedLink,
  Home,
  ListedUpload,
  MarkedUpload,
  Opened,
  Range,
  Removal,
  Store,
  StoredLink,
  Terms,
  Traits,
  Upload,
} from "../store.ts";
import { folderOf, objectOfLink, objectWithin, placeOfLink, s3Base } from "./address.ts";
import type { S3Download } from "./download.ts";
import type { S3Uploader } from "./upload.ts";

/** S3, or anything that speaks it. */
export class S3Store implements Store {
  static readonly traits: Traits = {
    schemes: ["s3"],
    addressesAreLinks: false,
    inBroker: false,
    takesTokens: false,
    oneShotLinks: false,
    signedLinks: true,
    sizedParts: true,
    readAheadBytes: 0,
  };
  readonly traits = S3Store.traits;
  readonly home: Home | undefined;
  #settings: StoreSettings;
  /** The configured bucket and prefix. */
  #address: BucketAddress | undefined;
  #account: Promise<Account> | undefined;
  #uploader: S3Uploader | undefined;
  /** The ranges and attempts of one download share a signature. */
  #downloads = new WeakMap<GuardedLink, S3Download>();

  constructor(settings: StoreSettings, url?: string) {
    this.#settings = settings;
    if (url === undefined) return;
    this.#address = parseBucketUrl(url.replace(/\/+$/, ""));
    if (!this.#address) throw invalidStore(url);
    const { bucket } = this.#address;
    this.home = { name: `s3://${bucket}`, origin: s3Base(bucket, placeIn(settings.env)) };
  }

  #openAccount(): Promise<Account> {
    this.#account ??= import("../aws/account.ts").then(({ openAccount }) => openAccount(this.#settings));
    return this.#account;
  }

  /** An `s3://` address or a presigned URL. */
  handles(url: string): boolean {
    return /^s3:|[?&]X-Amz-Signature=/i.test(url);
  }

  /** Any HTTP link may be to an object in the configured bucket. */
  alsoOpens(url: string): boolean {
    return /^https?:/i.test(url);
  }

  /** The bucket's origin depends on the AWS profile, and on a region that only the link may know. */
  async originsFor(url: string): Promise<string[] | undefined> {
    const { place } = await this.#openAccount();
    if (!this.#address) return undefined;
    const { bucket } = this.#address;
    return [s3Base(bucket, place), s3Base(bucket, placeOfLink(url, place))];
  }

  outlivesDownload(): boolean {
    return true;
  }

  async upload(content: Content, terms: Terms): Promise<Upload> {
    const { S3Uploader } = await import("./upload.ts");
    const account = await this.#openAccount();
    this.#uploader ??= new S3Uploader(this.#address!, account, this.#settings.partSize);
    return this.#uploader.upload(content, terms);
  }

  async open(link: GuardedLink, range: Range): Promise<Opened> {
    const { S3Download } = await import("./download.ts");
    const account = await this.#openAccount();
    const download = this.#downloads.get(link) ?? new S3Download(link, this.#address, account);
    this.#downloads.set(link, download);
    return download.open(range);
  }

  async *list(): AsyncGenerator<ListedUpload> {
    const { listObjects } = await import("./listing.ts");
    yield* listObjects(this.#address!, await this.#openAccount());
  }

  async *listMarked(owners: readonly string[]): AsyncGenerator<MarkedUpload> {
    const { listObjects } = await import("./listing.ts");
    const account = await this.#openAccount();
    for (const owner of owners) {
      for await (const { url, size, created } of listObjects(this.#address!, account, owner)) {
        yield { url, size, created, owner };
      }
    }
  }

  async checkAlive(link: GuardedLink): Promise<void> {
    const own = this.#address && objectWithin(this.#address, link.location);
    if (!own) {
      // The link is signed for GET alone, so the least that it can ask for is one byte.
      const opened = await this.open(link, link.size === 0 ? { start: 0 } : { start: 0, end: 1 });
      return opened.close();
    }
    const { bucketOfLink } = await import("./bucket.ts");
    const bucket = bucketOfLink(own.bucket, link.url, await this.#openAccount());
    const answer = await bucket.head(own.key);
    if (answer.status === 404) throw new Gone("the object is expired or deleted");
    if (answer.status !== 200) throw bucket.refusal("a look at the object", answer);
  }

  async ownUpload({ url }: StoredLink): Promise<string | undefined> {
    const linked = objectOfLink(url, (await this.#openAccount()).place);
    const address = linked && `s3://${linked.bucket}/${linked.key}`;
    return objectWithin(this.#address!, address) && address;
  }

  async remove({ url, owner }: Removal): Promise<void> {
    if (owner !== undefined) {
      const home = this.#address;
      if (!home || !url.startsWith(`s3://${home.bucket}/${folderOf(home, owner)}`)) throw notOwner();
    }
    const { deleteObject } = await import("./deletion.ts");
    await deleteObject(url, await this.#openAccount());
  }
}
