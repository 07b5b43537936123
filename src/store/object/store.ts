import type { Chunks } from "../../common/bytes.ts";
import { percentDecode } from "../../common/urls.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { invalidStore, LinkPolicy, parseBucketUrl } from "../address.ts";
import type { Origin, StoreSettings } from "../settings.ts";
import type {
  ByteRange,
  Content,
  GuardedLink,
  ListedUpload,
  Opened,
  Removal,
  Store,
  StoredLink,
  StoreHome,
  Terms,
  Upload,
} from "../store.ts";
import { paced } from "../traffic.ts";

/**
 * The JetStream Object Store, in the layout that every NATS client reads. The client library's own reader has no
 * backpressure, and its writer cannot send a chunk again, so both are built on this project's stream code. That code
 * gets past a broker's faults itself, so no failure here is transient.
 */
export class ObjectStore implements Store {
  readonly home: StoreHome | undefined;
  #settings: StoreSettings;
  #bucket: string | undefined;

  constructor(settings: StoreSettings, url?: string) {
    this.#settings = settings;
    if (url === undefined) return;
    const address = parseBucketUrl(url.replace(/\/+$/, ""));
    if (address?.key !== "") throw invalidStore(url);
    this.#bucket = address.bucket;
    const name = `nats-obj://${address.bucket}`;
    this.home = { name, origin: name };
  }

  handles(url: string): boolean {
    return parseBucketUrl(url)?.kind === "nats-obj";
  }

  /** The buckets that a key-value bucket's values were copied from count as its own. */
  async owns(url: string): Promise<boolean> {
    if (!this.handles(url)) return false;
    const origins = await this.#findOrigins();
    return new LinkPolicy(origins.map(({ store }) => store)).allows(url);
  }

  async upload(content: Content, terms: Terms): Promise<Upload> {
    const { uploadObject } = await import("./upload.ts");
    const open = (): Chunks => paced(content.open(), this.#settings);
    return await uploadObject(await this.#jetStream(), this.#bucket!, content, open, terms);
  }

  async checkAlive(link: GuardedLink): Promise<void> {
    const { checkObject } = await import("./download.ts");
    await checkObject(await this.#places(), link);
  }

  async open(link: GuardedLink, range: ByteRange): Promise<Opened> {
    const { openObject } = await import("./download.ts");
    const opened = await openObject(await this.#places(), link, range);
    return { ...opened, body: paced(opened.body, link.transfer) };
  }

  async remove(removal: Removal): Promise<void> {
    const { deleteObject } = await import("./inventory.ts");
    await deleteObject(await this.#jetStream(), parseBucketUrl(removal.url)!, removal);
  }

  async *list(owners?: readonly string[]): AsyncGenerator<ListedUpload> {
    const { listObjects } = await import("./inventory.ts");
    yield* listObjects(await this.#jetStream(), this.#bucket!, owners);
  }

  ownUpload({ url }: StoredLink): string | undefined {
    const { kind, bucket, key = "" } = parseBucketUrl(url) ?? {};
    if (kind !== "nats-obj" || bucket !== this.#bucket || key === "") return undefined;
    return `nats-obj://${bucket}/${encodeURIComponent(percentDecode(key).toWellFormed())}`;
  }

  async #jetStream(): Promise<JetStream> {
    return new JetStream(await this.#settings.broker(), this.#settings.reporter);
  }

  async #findOrigins(): Promise<Origin[]> {
    const { origins } = this.#settings;
    return origins ? await origins(await this.#jetStream()) : [];
  }

  /** Where an object may be. This broker comes last: what a leaf link has copied to it may have gaps. */
  async #places(): Promise<JetStream[]> {
    const here = await this.#jetStream();
    const origins = await this.#findOrigins();
    const others = origins.map(({ js }) => js).filter(({ prefix }) => prefix !== here.prefix);
    return [...others, here];
  }
}
