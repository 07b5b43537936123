// The end of the sending pipeline: core NATS, a stream (stream_outlet.ts), or nowhere.
import type { Ack } from "../../jetstream/acks.ts";
import type { Fate } from "../../jetstream/stream_publisher.ts";
import { CorePublisher } from "../../nats/publisher.ts";
import { formatSize } from "../../common/units.ts";
import type { Keeping } from "../../store/store.ts";
import type { Endpoints } from "../endpoints.ts";
import { type Draft, pack, type Packed, type Packing } from "./pack.ts";
import { type Publishable, publishAll } from "./publish.ts";
import type { Renewed } from "./renew.ts";

/** Takes messages in order. */
export interface Outlet {
  /** How to pack for it. */
  packing: Packing;
  /** Gives a message that was packed earlier, with links that last while a stream keeps it. Default: none does. */
  renew?(data: Uint8Array, room: number): Promise<Renewed>;
  /** Sends messages, waiting only for backpressure. */
  send(messages: readonly Publishable[]): Promise<void> | void;
  /** Waits until everything so far is confirmed. */
  confirm(): Promise<void> | void;
  /** The same, for the last time. It throws unless everything is known to have arrived. */
  finish(): Promise<void> | void;
  /** Frees its subscription and timers, on a connection that goes on. */
  close(): void;
  /** The latest acknowledgement, if a stream gives them. */
  lastAck?(): Ack | undefined;
  /** Whether a stream has a message, by its number from 0. It can still be asked after a failure. */
  fateOf?(number: number): Fate;
  /** Where the messages went, in words, if something keeps them. */
  receipt?(): string | undefined;
}

export async function coreOutlet(endpoints: Endpoints, subject: string): Promise<Outlet> {
  const broker = await endpoints.broker();
  const publisher = new CorePublisher(broker, subject);
  const packing = await endpoints.corePacking(publisher);
  const keeping = async (): Promise<Keeping | undefined> => {
    const found = await packing.keepingFor!(subject);
    return found.ttl === undefined ? undefined : found;
  };
  return {
    packing,
    renew: async (data, room) => (await import("./renew.ts")).renewLinks(data, { room, keeping }, endpoints),
    send: (messages) => publishAll(broker, messages, publisher),
    confirm: () => publisher.confirm(),
    finish: () => publisher.finish(),
    close: () => publisher.close(),
  };
}

/** Publishes nothing, and gives the messages to `send`. Links are still uploaded. */
export async function dryOutlet(endpoints: Endpoints, send: Outlet["send"] = () => {}): Promise<Outlet> {
  return {
    packing: await endpoints.packing(),
    send,
    confirm(): void {},
    finish(): void {},
    close(): void {},
  };
}

/** Packs and sends one message, and waits for its confirmation. */
export async function sendOne(draft: Draft, outlet: Outlet): Promise<Packed> {
  const message = await pack(draft, outlet.packing);
  await outlet.send([message]);
  await outlet.finish();
  const { envelope, data, subject } = message;
  outlet.packing.reporter.trace?.(envelope.correlation_id, `sent ${formatSize(data.length)} to ${subject}`);
  return message;
}
