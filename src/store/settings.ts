import type { JetStream } from "../jetstream/jetstream.ts";
import type { Broker } from "../nats/broker.ts";
import type { AwsSettings } from "./aws/account.ts";
import type { Lifetime } from "./store.ts";

/** A bucket whose values were copied to the one that is being read. */
export interface Origin {
  /** The URL of its own store, to which links are followed too. */
  store: string;
  /** The JetStream that has it, and so the objects that its values name. */
  js: JetStream;
}

/** How the user's own `serve` is asked to list or delete. */
export interface Operator {
  /** The address that it listens on. */
  url: string;
  token: string;
}

/** Which store to use, and how. */
export interface StoreSettings extends Lifetime, AwsSettings {
  /** The store's URL. Default: Plik on this machine if it answers, else the broker's Object Store. */
  url?: string;
  /** Sent to a Plik store as `X-PlikToken`. */
  token?: string;
  /** Finds the token of the `serve` at this URL, if the user runs it. Default: none is found. */
  operatorFor?(url: string): Promise<Operator | undefined>;
  /** The size of every S3 part but the last. Default: 5 MiB, or more where 10,000 would not be enough. */
  partSize?: number;
  /** Origins to follow links to, besides the store's own. */
  allowLinks: readonly string[];
  /** The most bytes in one download. */
  maxSize: number;
  /** Connects to the broker, when the Object Store needs it. */
  broker(): Promise<Broker>;
  /** Asked at each link to the Object Store. Default: there are none. */
  origins?(js: JetStream): Promise<Origin[]>;
}
