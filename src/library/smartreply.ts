import type { Message } from "../nats/message.ts";
import { checkSubject } from "../nats/subject.ts";
import { BridgeError, quote, reason, usage, within } from "../common/errors.ts";
import { abortable, Condition, pause } from "../common/wait.ts";
import { Responder } from "../core/responder.ts";
import type { Received } from "../core/unpack.ts";
import { toHeaders } from "./headers.ts";
import { endedByCaller, listen, report, type SubscribeOptions } from "./listener.ts";
import { endpointsFor } from "./options.ts";
import { type PayloadInput, toPayloads } from "./payloads.ts";
import { readMessage, type ReceivedEnvelope, valuesOf } from "./smartreceive.ts";
import { type SendOptions, uploaderFor } from "./smartsend.ts";
import { type EitherCase, readOptions } from "./read_options.ts";
import { forCaller } from "./errors.ts";

/** Gives the payloads of the answer, or nothing for an answer without any. What it throws travels as a NACK. */
export type ReplyHandler = (
  request: ReceivedEnvelope,
) => readonly PayloadInput[] | void | Promise<readonly PayloadInput[] | void>;

/** Options of {@link smartreply}. Without `dialect`, each answer is in its request's. */
export interface ReplyOptions extends SubscribeOptions, Omit<SendOptions, "is_publish"> {
  /** Requests to work on at once. Default: 1. */
  concurrency?: number;
}

/** A responder that is running. */
export interface Service {
  /** Takes no more requests, and waits up to `timeout` for those that have arrived to be answered. */
  close(): Promise<void>;
  /** Resolves when it has ended: with the error, if one ended it. */
  closed: Promise<BridgeError | undefined>;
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
  const style = { dialect, fields: settings, headers: toHeaders(settings.headers) };
  const endpoints = endpointsFor(settings, uploaderFor(settings));
  try {
    const broker = await endpoints.broker();
    const packing = await endpoints.packing();
    const responder = new Responder(broker, subject, style, packing, (error) => {
      report(within("cannot answer", error), settings);
    });
    const reading = { ...settings, nats_connection: broker.connection };
    const listener = await listen(broker, subject, settings);
    const serve = async (): Promise<void> => {
      const finished = new Condition();
      let running = 0;
      try {
        for await (const batch of listener.batches) {
          for (const message of batch) {
            while (running >= concurrency) await finished.wait(Infinity);
            if (signal?.aborted) return;
            running++;
            respond(message, handler, responder, reading).finally(() => (running--, finished.notify()));
          }
        }
      } finally {
        while (running > 0) await finished.wait(Infinity);
        listener.close();
        await endpoints.close();
      }
    };
    const ended = new AbortController();
    const closed = serve()
      .then(
        () => undefined,
        async (error) => await endedByCaller(broker, settings) ? undefined : report(error, settings),
      )
      .finally(() => ended.abort());
    // The wait is bounded, since a handler may be the one that waits.
    return { closed, close: () => (listener.stop(), pause(broker.timeout, ended.signal)) };
  } catch (error) {
    await endpoints.close();
    throw forCaller(error);
  }
}

async function respond(
  message: Message,
  handler: ReplyHandler,
  responder: Responder,
  options: ReplyOptions,
): Promise<void> {
  let request: Received | undefined;
  try {
    request = readMessage(message, options);
    const envelope = await valuesOf(request, options);
    const answer = Promise.resolve(envelope).then(handler).then((given) => toPayloads(given ?? []));
    await responder.answer(request, await abortable(answer.catch(handlerFailure), options.signal));
  } catch (cause) {
    if (options.signal?.aborted) return;
    const error = cause instanceof BridgeError ? cause : new BridgeError("other", reason(cause), { cause });
    report(within(`a request on ${quote(message.subject)} failed`, error), options);
    await responder.refuse(message, request, forCaller(error) as BridgeError).catch((problem) =>
      report(within("cannot answer", problem), options)
    );
  }
}

function handlerFailure(cause: unknown): never {
  throw new BridgeError("handler", cause instanceof Error && cause.message || String(cause), { cause });
}
