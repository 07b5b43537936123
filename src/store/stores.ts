import type { Broker } from "../broker/broker.ts";
import type { Chunks } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { formatLimit } from "../common/units.ts";
import { type Expected, verified } from "../payload/checksum.ts";
import {
  type BucketAddress,
  DEFAULT_BUCKET,
  DEFAULT_FILE_SERVER,
  parseStoreUrl,
  type PlikAddress,
} from "./address.ts";
import { downloadHttp } from "./download.ts";
import { LinkPolicy } from "./link_policy.ts";
import { plikCredentials, PlikStore } from "./plik.ts";
import type { Content, Lifetime, Transfer, Upload } from "./store.ts";
import type { Store } from "./store.ts";

/** Which store to use, and how. */
export interface StoreSettings extends Lifetime, Transfer {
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
}

/** A link to fetch. */
export interface Link extends Expected {
  /** Where it points. */
  url: string;
  /** The `s3://` address behind a presigned URL, from the payload's metadata. */
  location?: unknown;
  /** The user typed it, so the link policy does not apply. Default: false. */
  trusted?: boolean;
}

/** The way to every store: uploads go to the configured one, and downloads wherever the policy allows. */
export class Stores implements Store {
  #settings: StoreSettings;
  #address: PlikAddress | BucketAddress;
  #policy: LinkPolicy;
  #store: Promise<Store> | undefined;

  /** Checks the settings. Nothing is contacted until it is needed. */
  constructor(settings: StoreSettings) {
    this.#settings = settings;
    const address = this.#address = parseStoreUrl(settings.url ?? DEFAULT_FILE_SERVER);
    const own = address.kind === "plik" ? address.base : `nats-obj://${address.bucket}`;
    this.#policy = new LinkPolicy([own, `nats-obj://${DEFAULT_BUCKET}`, ...settings.allowLinks]);
  }

  async upload(content: Content): Promise<Upload> {
    const settings = this.#settings;
    this.#store ??= Promise.resolve(
      new PlikStore(this.#address as PlikAddress, settings.token, settings, settings),
    );
    return (await this.#store).upload(content);
  }

  /** Throws unless the link policy allows `url`. */
  checkLink(url: string): void {
    this.#policy.check(url);
  }

  /** Streams a link's bytes, and throws before the last of them unless size and checksum agree. */
  async *download(link: Link): AsyncGenerator<Uint8Array> {
    const { maxSize } = this.#settings;
    const expected: Expected = { size: link.size, checksum: link.checksum };
    const checkSize = (size: number): void => {
      if (Math.max(size, expected.size ?? 0) <= maxSize) return;
      throw new BridgeError("data", `the download is larger than --max-size ${formatLimit(maxSize)}`);
    };
    checkSize(0);
    let size = 0;
    for await (const chunk of verified(await this.#open(link, expected), expected)) {
      checkSize(size += chunk.length);
      yield chunk;
    }
  }

  #open({ url, trusted }: Link, expected: Expected): Promise<Chunks> {
    const check = (target: string): void => trusted ? undefined : this.#policy.check(target);
    check(url);
    const access = { checkRedirect: check, headersFor: (target: string) => this.#credentialsFor(target) };
    return Promise.resolve(downloadHttp(url, expected, access, this.#settings));
  }

  #credentialsFor(url: string): Record<string, string> {
    const address = this.#address;
    const own = address.kind === "plik" && new URL(url).origin === new URL(address.base).origin;
    return own ? plikCredentials(address, this.#settings.token) : {};
  }
}
