import { checkSubject } from "../nats/subject.ts";
import { type BridgeError, quote, usage, within } from "../common/errors.ts";
import { onAbort } from "../common/wait.ts";
import { consume, type Failure, type Handler } from "../core/consume.ts";
import { Responder } from "../core/responder.ts";
import { Subscription } from "../nats/subscribe.ts";
import { toHeaders } from "./headers.ts";
import { asBridgeError, report, type SubscribeOptions, subscribing } from "./listener.ts";
import { endpointsFor } from "./options/common.ts";
import type { PayloadInput } from "./payloads.ts";
import { payloadsFrom, type Service, serving } from "./service.ts";
import { openMessage, type ReceivedEnvelope, valuesOf } from "./smartreceive.ts";
import { type SendOptions, uploaderFor } from "./smartsend.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { forCaller, originalOf } from "./errors.ts";

/** Gives the payloads of the answer, or nothing for an answer without any. What it throws travels as a NACK. */
export type ReplyHandler = (
  request: ReceivedEnvelope,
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
  const { dialect, concurrency = 1, signal } = settings;
  checkSubject(subject, "subscribe");
  if (typeof handler !== "function") throw usage("the handler must be a function");
  if (settings.is_publish === false) throw usage("an answer is always published: leave out is_publish");
  const style = {
    dialect,
    fields: settings,
    headers: toHeaders(settings.headers),
    allowsCleartext: settings.allow_cleartext,
  };
  const endpoints = endpointsFor(settings, uploaderFor(settings));
  try {
    const broker = await endpoints.broker();
    const packing = await endpoints.corePacking();
    const responder = new Responder(broker, subject, style, packing, (error) => {
      report(within("cannot answer", error), settings);
    });
    const reading = { ...settings, nats_connection: broker.connection };
    const subscription = await Subscription.open(broker, [subject], subscribing(settings));
    const unlink = onAbort(signal, () => subscription.close());
    const run = async (stop: AbortSignal): Promise<void> => {
      await consume(subscription.source, answering(handler, responder, reading), {
        open: (message) => openMessage(message, reading),
        concurrency,
        stop,
        abort: signal,
        isFatal: () => Boolean(signal?.aborted),
        onFailure: (failure) => refuse(failure, responder, reading),
      }).finally(unlink);
    };
    return serving(run, endpoints, broker, settings);
  } catch (error) {
    await endpoints.close();
    throw forCaller(error);
  }
}

/** The caller's handler as one of `consume`. */
function answering(handler: ReplyHandler, responder: Responder, options: ReplyOptions): Handler {
  return async (opened) => {
    responder.admit(opened);
    const request = await valuesOf(opened, options).catch((error) => Promise.reject(originalOf(error)));
    await responder.answer(opened.received, await payloadsFrom(() => handler(request), options.signal));
  };
}

async function refuse(
  { message, received, error, told }: Failure,
  responder: Responder,
  options: ReplyOptions,
): Promise<void> {
  report(within(`a request on ${quote(message.subject)} failed`, asBridgeError(error)), options);
  try {
    await responder.refuse(message, received, forCaller(told) as BridgeError);
  } catch (problem) {
    report(within("cannot answer", problem), options);
  }
}
