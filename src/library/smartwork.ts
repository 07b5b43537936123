import { quote, usage, within } from "../common/errors.ts";
import { consume, type Failure, type Handler } from "../core/consume.ts";
import { checkDestination, storingOutlet } from "../core/destination.ts";
import type { Endpoints } from "../core/endpoints.ts";
import { Forwarder } from "../core/forwarder.ts";
import type { Opener } from "../core/open_message.ts";
import { renewingJobs } from "../core/sending/renew.ts";
import { checkName, JetStream } from "../jetstream/jetstream.ts";
import type { Range } from "../jetstream/reading/history.ts";
import { checkDeadLetter, checkKeeps, DEFAULT_MAX_DELIVER, retryDelays } from "../jetstream/worker/checks.ts";
import { startWorker } from "../jetstream/worker/worker.ts";
import { checkSubject } from "../nats/subject.ts";
import { forCaller, originalOf } from "./errors.ts";
import { toHeaders } from "./headers.ts";
import { asBridgeError, report } from "./listener.ts";
import { endpointsFor } from "./options/common.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import type { PayloadInput } from "./payloads.ts";
import { payloadsFrom, type Service, serving } from "./service.ts";
import { openMessage } from "./smartreceive.ts";
import { rangeOf, type StartOptions, type StoredEnvelope, storedValuesOf, streamFor } from "./smartreplay.ts";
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
    check(handler, settings, range);
    endpoints = endpointsFor(settings, uploaderFor(settings));
    return await start(handler, settings, range, endpoints);
  } catch (error) {
    await endpoints?.close();
    throw forCaller(error);
  }
}

function check(handler: WorkHandler, options: WorkOptions, { subjects }: Range): void {
  const { durable, dead_letter, to } = options;
  if (typeof handler !== "function") throw usage("the handler must be a function");
  if (durable === undefined) throw usage("smartwork needs the option durable");
  checkName(durable, "durable");
  if (options.last_per_subject && (options.since ?? options.from_seq ?? options.last) !== undefined) {
    throw usage("a durable takes last_per_subject without since, from_seq or last");
  }
  if (dead_letter !== undefined) checkSubject(dead_letter, "publish", "dead_letter");
  if (dead_letter !== undefined) checkDeadLetter(dead_letter, subjects);
  if (to !== undefined) checkSubject(to, "publish", "to");
  if (to !== undefined) checkDestination(to, subjects);
}

async function start(
  handler: WorkHandler,
  options: WorkOptions,
  range: Range,
  endpoints: Endpoints,
): Promise<Service> {
  const { to, dialect, concurrency = 1, signal } = options;
  const style = {
    dialect,
    fields: options,
    headers: toHeaders(options.headers),
    allowsCleartext: options.allow_cleartext,
  };
  if (!options.fileserver_download_handler) endpoints.stores();
  const broker = await endpoints.broker();
  const js = new JetStream(broker, endpoints.reporter);
  const stream = await streamFor(js, range, options.stream);
  if (stream.info && !options.consume) checkKeeps(stream.info);
  const outlet = to === undefined ? undefined : await storingOutlet(endpoints, to, stream, range.subjects);
  const forwarder = outlet && new Forwarder(to!, outlet, style);
  const worker = await startWorker(js, stream, range, {
    name: options.durable!,
    maxDeliver: options.max_deliver ?? DEFAULT_MAX_DELIVER,
    deadLetter: options.dead_letter,
    renew: renewingJobs(endpoints),
    ackWait: options.ack_wait,
    delays: retryDelays(true, { baseDelay: options.base_delay, maxDelay: options.max_delay }),
    most: concurrency,
    match: [],
    sendsResults: forwarder !== undefined,
  });

  const reading = { ...options, nats_connection: broker.connection };
  const work: Handler = async (opened) => {
    forwarder?.admit(opened);
    const deliveries = opened.received.message.deliveries!;
    // The causes of a failed download say whether the job is to wait, be tried again, or become a letter.
    const values = await storedValuesOf(opened, reading).catch((error) => Promise.reject(originalOf(error)));
    const job = { ...values, deliveries };
    const result = await payloadsFrom(async () => {
      const given = await handler(job);
      return forwarder && given as readonly PayloadInput[] | undefined;
    }, signal);
    return await forwarder?.sendResult(opened, result);
  };
  const onFailure = ({ message, error, final, note }: Failure): void => {
    const fate = final ? note : "it will be tried again";
    const place = `message ${message.stored!.seq} on ${quote(message.subject)}`;
    report(within(`${place} failed (${fate})`, asBridgeError(error)), options);
  };
  const run = async (closing: AbortSignal): Promise<void> => {
    const stop = signal ? AbortSignal.any([closing, signal]) : closing;
    const open: Opener = (message) => openMessage(message, reading);
    try {
      await consume(worker.source, work, {
        open,
        concurrency,
        stop,
        leavesStored: true,
        abort: signal,
        outages: { waiting: (error) => report(error, options) },
        onFailure,
      });
    } finally {
      outlet?.close();
      await worker.close();
    }
  };
  return serving(run, endpoints, broker, options);
}
