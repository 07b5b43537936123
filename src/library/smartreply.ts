import { checkSubject } from "../nats/subject.ts";
import { type BridgeError, quote, usage, within } from "../common/errors.ts";
import { concat, toBytes } from "../common/bytes.ts";
import { onAbort } from "../common/wait.ts";
import { consume, type Failure, type MessageReader } from "../core/consume.ts";
import type { Answerer, Relay, Requester } from "../core/relay.ts";
import { reply } from "../core/reply.ts";
import type { Message } from "../nats/message.ts";
import type { Payload } from "../payload/source.ts";
import { Subscription } from "../nats/subscribe.ts";
import {
  asBridgeError,
  payloadsFrom,
  report,
  type Service,
  serving,
  styleOf,
  type SubscribeOptions,
  subscribing,
} from "./listener.ts";
import { endpointsFor } from "./options/common.ts";
import type { PayloadInput } from "./payloads.ts";
import { openMessage, type ReceivedEnvelope, valuesOf, wholeReader } from "./smartreceive.ts";
import { type SendOptions, uploaderFor } from "./smartsend.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { forCaller, originalOf, rethrow } from "./errors.ts";

/** What a handler has besides its request. */
export interface ReplyContext {
  /**
   * Sends bytes or text now, and resolves at the requester's pace. If the request is not streamed, they are gathered
   * into a first payload, `output`. It rejects once the requester has gone.
   */
  output(bytes: Uint8Array | string): Promise<void>;
  /** Aborts when the requester of a stream has gone, or the responder's own `signal` aborts. */
  signal: AbortSignal;
}

/** Gives the payloads of the answer, or nothing for an answer without any. What it throws travels as a NACK. */
export type ReplyHandler = (
  request: ReceivedEnvelope,
  context: ReplyContext,
) => readonly PayloadInput[] | void | Promise<readonly PayloadInput[] | void>;

/** Options of {@link smartreply}. Without `dialect`, each answer is in its request's. */
export interface ReplyOptions extends SubscribeOptions, Omit<SendOptions, "is_publish" | "jetstream"> {
  /** Requests to work on at once. Default: 1. */
  concurrency?: number;
  /** Answers an encrypted request even without `encrypt_to`. Default: false. */
  allow_cleartext?: boolean;
}

/**
 * Answers each request with what `handler` gives, and resolves once the server has confirmed the subscription.
 *
 * ```ts ignore
 * const service = await smartreply("echo", (request) => request.payloads);
 * ```
 */
export async function smartreply(
  subject: string,
  handler: ReplyHandler,
  options?: EitherCase<ReplyOptions>,
): Promise<Service> {
  const settings = { queue: "natsbridge", ...readOptions<ReplyOptions & SendOptions>(options) };
  const { concurrency = 1, signal } = settings;
  checkSubject(subject, "subscribe");
  if (typeof handler !== "function") throw usage("the handler must be a function");
  if (settings.is_publish === false) throw usage("an answer is always published: leave out is_publish");
  const style = styleOf(settings);
  const endpoints = endpointsFor(settings, uploaderFor(settings));
  try {
    const broker = await endpoints.broker();
    const reading = { ...settings, nats_connection: broker.connection };
    const answerer: Answerer = async (opened, send, requester) => {
      const request = await valuesOf(opened, reading).catch((error) => Promise.reject(originalOf(error)));
      await send(await answerOf(handler, request, requester!, signal));
    };
    const onUndelivered = (error: unknown): void => void report(error, settings);
    const relay = await reply(endpoints, { subject, style, answerer, onUndelivered });
    // The caller's own uploader may have a `fileserver_url` that no built-in store takes.
    const reader: MessageReader = settings.fileserver_upload_handler
      ? { open: (message) => openMessage(message, reading) }
      : wholeReader(endpoints, reading);
    const onArrival = (message: Message): void => relay.arrived(message);
    const subscription = await Subscription.open(broker, [subject], { ...subscribing(settings), onArrival });
    const unlink = onAbort(signal, () => subscription.close());
    const run = async (stop: AbortSignal): Promise<void> => {
      await consume(subscription.source, relay.handler(), {
        ...reader,
        concurrency,
        stop,
        abort: signal,
        isFatal: () => Boolean(signal?.aborted),
        onFailure: (failure) => refuse(failure, relay, reading),
        onSettled: (message) => relay.settled(message),
      }).finally(() => {
        unlink();
        return relay.close();
      });
    };
    return serving(run, endpoints, broker, settings);
  } catch (error) {
    await endpoints.close();
    throw forCaller(error);
  }
}

/** Runs the handler, and gives the answer's payloads. If it fails, the NACK has the output that was gathered. */
async function answerOf(
  handler: ReplyHandler,
  request: ReceivedEnvelope,
  requester: Requester,
  signal: AbortSignal | undefined,
): Promise<Payload[]> {
  const pieces: Uint8Array[] = [];
  const gathered = (): Payload[] =>
    pieces.length > 0 ? [{ dataname: "output", mayBeText: true, source: concat(pieces) }] : [];
  const output = async (given: Uint8Array | string): Promise<void> => {
    if (typeof given !== "string" && !(given instanceof Uint8Array)) {
      throw usage("output takes a Uint8Array or a string");
    }
    // Bytes are copied, since the caller may fill its buffer again.
    const bytes = typeof given === "string" ? toBytes(given) : new Uint8Array(given);
    if (requester.output) await requester.output(bytes).catch(rethrow);
    else pieces.push(bytes);
  };
  // A handler that does not wait for its output must not lose a piece of it unnoticed.
  let fault: unknown;
  const context: ReplyContext = {
    output(bytes): Promise<void> {
      const sending = output(bytes);
      sending.catch((error) => fault ??= error);
      return sending;
    },
    signal: requester.gone ?? signal ?? new AbortController().signal,
  };
  try {
    const payloads = await payloadsFrom(() => handler(request, context), signal);
    if (fault) throw fault;
    return [...gathered(), ...payloads];
  } catch (error) {
    if (pieces.length > 0 && !signal?.aborted) await requester.refuse(error, gathered());
    throw error;
  }
}

/** Tells the caller of a request's failure, and then the request's sender. */
async function refuse(failure: Failure, relay: Relay, options: ReplyOptions): Promise<void> {
  const { message, error, told } = failure;
  report(within(`a request on ${quote(message.subject)} failed`, asBridgeError(error)), options);
  try {
    await relay.refuse?.({ ...failure, told: forCaller(told) as BridgeError });
  } catch (problem) {
    report(within("cannot answer", problem), options);
  }
}
