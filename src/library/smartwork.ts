import { quote, usage, within } from "../common/errors.ts";
import { consume, type Failure, type Handler } from "../core/consume.ts";
import type { Endpoints } from "../core/endpoints.ts";
import { checkDestination } from "../core/forwarder.ts";
import type { Answerer } from "../core/relay.ts";
import { checkDurable, type Durable, work } from "../core/replay.ts";
import type { Range } from "../jetstream/reading/history.ts";
import { checkSubject } from "../nats/subject.ts";
import { forCaller, originalOf } from "./errors.ts";
import { asBridgeError, payloadsFrom, report, type Service, serving, styleOf } from "./listener.ts";
import { endpointsFor } from "./options/common.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import type { PayloadInput } from "./payloads.ts";
import { wholeReader } from "./smartreceive.ts";
import { rangeOf, type StartOptions, type StoredEnvelope, storedValuesOf } from "./smartreplay.ts";
import { type SendOptions, uploaderFor } from "./smartsend.ts";

/** A message that a worker has in hand. */
export interface Job extends StoredEnvelope {
  /** Which delivery of the job this is, from 1. */
  deliveries: number;
}

/**
 * Does a job. With `to`, it gives the payloads of the result, or nothing. What it throws is a failed try, and an error
 * with `retry: false` makes a dead letter at once.
 */
export type WorkHandler = (job: Job) => unknown;

/** Options of {@link smartwork}. Those that say where to start apply when the durable is new. */
export interface WorkOptions extends StartOptions, Omit<SendOptions, "is_publish" | "jetstream"> {
  /** The durable's name, which must be given. It keeps its place, and all who use it share the work. */
  durable?: string;
  /** Tries of a failing job. The waits double from `base_delay` to `max_delay`, or else from 5 s to 5 min. Default: 5. */
  max_deliver?: number;
  /** Where a job is kept after its last try. A stream must hold it. Default: `natsbridge.failed.STREAM.DURABLE`. */
  dead_letter?: string;
  /** Milliseconds until a dead worker's job goes to another. A slow one keeps its job. Default: 10,000. */
  ack_wait?: number;
  /** Jobs to work on at once. Default: 1. */
  concurrency?: number;
  /** Where results go. A stream must hold it, and stores each before its job is acknowledged. */
  to?: string;
  /** Sends the result of an encrypted job even without `encrypt_to`. Default: false. */
  allow_cleartext?: boolean;
  /** Allows a work-queue or interest stream, which deletes what is done. Default: false. */
  consume?: boolean;
}

/**
 * Works on a stream's messages, old and new, and resolves once it has joined the durable. A message is acknowledged
 * when `handler` resolves.
 *
 * ```ts ignore
 * const worker = await smartwork("jobs", async ({ payloads }) => await train(payloads[0].data), { durable: "ml" });
 * ```
 */
export async function smartwork(
  subject: string | readonly string[],
  handler: WorkHandler,
  options: EitherCase<WorkOptions>,
): Promise<Service> {
  let endpoints: Endpoints | undefined;
  try {
    const settings = readOptions<WorkOptions>(options);
    const range = { ...rangeOf(subject, settings), until: undefined, follow: true };
    if (typeof handler !== "function") throw usage("the handler must be a function");
    endpoints = endpointsFor(settings, uploaderFor(settings));
    return await start(handler, settings, range, endpoints);
  } catch (error) {
    await endpoints?.close();
    throw forCaller(error);
  }
}

function durableOf(options: WorkOptions): Durable {
  if (options.durable === undefined) throw usage("smartwork needs the option durable");
  return {
    name: options.durable,
    maxDeliver: options.max_deliver,
    deadLetter: options.dead_letter,
    ackWait: options.ack_wait,
    baseDelay: options.base_delay,
    maxDelay: options.max_delay,
    consume: options.consume,
    most: options.concurrency ?? 1,
  };
}

async function start(
  handler: WorkHandler,
  options: WorkOptions,
  range: Range,
  endpoints: Endpoints,
): Promise<Service> {
  const { to: subject, stream, concurrency, signal } = options;
  const durable = durableOf(options);
  checkDurable(durable, range);
  if (subject !== undefined) checkSubject(subject, "publish", "to");
  if (subject !== undefined) checkDestination(subject, range.subjects);
  const style = styleOf(options);
  if (!options.fileserver_download_handler) endpoints.stores();

  const broker = await endpoints.broker();
  const reading = { ...options, nats_connection: broker.connection };
  const answerer: Answerer = async (opened, send) => {
    const deliveries = opened.received.message.deliveries!;
    // The causes of a failed download say whether the job is to wait, be tried again, or become a letter.
    const values = await storedValuesOf(opened, reading).catch((error) => Promise.reject(originalOf(error)));
    const result = await payloadsFrom(async () => {
      const given = await handler({ ...values, deliveries });
      return subject === undefined ? undefined : given as readonly PayloadInput[] | undefined;
    }, signal);
    await send(result);
  };
  const to = subject === undefined ? undefined : { subject, style, answerer };
  const missed = (error: unknown): void => {
    report(asBridgeError(error), options);
  };
  const { source, relay, close } = await work(endpoints, { range, stream, to }, durable, missed);
  const handle: Handler = relay?.handler() ?? ((opened) => answerer(opened, () => Promise.resolve()));
  const onFailure = ({ message, error, final, note }: Failure): void => {
    const fate = final ? note : "it will be tried again";
    const place = `message ${message.stored!.seq} on ${quote(message.subject)}`;
    report(within(`${place} failed (${fate})`, asBridgeError(error)), options);
  };
  const run = async (closing: AbortSignal): Promise<void> => {
    const stop = signal ? AbortSignal.any([closing, signal]) : closing;
    try {
      await consume(source, handle, {
        ...wholeReader(endpoints, reading),
        concurrency,
        stop,
        leavesStored: true,
        abort: signal,
        outages: { waiting: (error) => report(error, options) },
        onFailure,
      });
    } finally {
      await close();
    }
  };
  return serving(run, endpoints, broker, options);
}
