import { type BucketAddress, invalidStore, parseBucketUrl } from "../address.ts";
import { type Account, openAccount, placeIn } from "../aws/account.ts";
import { Gone } from "../errors.ts";
import type { StoreSettings } from "../settings.ts";
import {
  type ByteRange,
  type Content,
  type GuardedLink,
  type ListedUpload,
  notOwner,
  type Opened,
  type Removal,
  type Store,
  type StoredLink,
  type StoreHome,
  type Terms,
  type Upload,
} from "../store.ts";
import { folderOf, objectOfLink, objectWithin, placeOfLink, s3Base } from "./address.ts";
import type { S3Download } from "./download.ts";
import type { S3Uploader } from "./upload.ts";

/** S3, or anything that speaks it. */
export class S3Store implements Store {
  readonly home: StoreHome | undefined;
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
    this.#account ??= openAccount(this.#settings);
    return this.#account;
  }

  /** An `s3://` address or a presigned URL. */
  handles(url: string): boolean {
    return /^s3:|[?&]X-Amz-Signature=/i.test(url);
  }

  /** The configured bucket's origins. They depend on the AWS profile, and on a region that only the link may know. */
  async originsFor(url: string): Promise<string[] | undefined> {
    const { place } = await this.#openAccount();
    if (!this.#address) return undefined;
    const { bucket } = this.#address;
    return [s3Base(bucket, place), s3Base(bucket, placeOfLink(url, place))];
  }

  async upload(content: Content, terms: Terms): Promise<Upload> {
    const { S3Uploader } = await import("./upload.ts");
    const account = await this.#openAccount();
    this.#uploader ??= new S3Uploader(this.#address!, account, this.#settings.partSize);
    return this.#uploader.upload(content, terms);
  }

  async open(link: GuardedLink, range: ByteRange): Promise<Opened> {
    const { S3Download } = await import("./download.ts");
    const account = await this.#openAccount();
    const download = this.#downloads.get(link) ?? new S3Download(link, this.#address, account);
    this.#downloads.set(link, download);
    return download.open(range);
  }

  async *list(owners?: readonly string[]): AsyncGenerator<ListedUpload> {
    const { listObjects } = await import("./listing.ts");
    const account = await this.#openAccount();
    if (!owners) return yield* listObjects(this.#address!, account);
    for (const owner of owners) yield* listObjects(this.#address!, account, owner);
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
    const { deleteObject } = await import("./bucket.ts");
    await deleteObject(url, await this.#openAccount());
  }
}
