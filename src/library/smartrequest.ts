import { DEFAULT_TIMEOUT } from "../nats/settings.ts";
import type { MessageSource } from "../nats/message.ts";
import { checkSubject } from "../nats/subject.ts";
import { BridgeError, usage } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { formatDuration } from "../common/units.ts";
import { uuid } from "../common/shims.ts";
import { onAbort } from "../common/wait.ts";
import { consume, type Handler } from "../core/consume.ts";
import type { Endpoints } from "../core/endpoints.ts";
import type { Draft } from "../core/sending/pack.ts";
import { failureIn, openInbox, sendRequest } from "../core/request.ts";
import { StreamedRequest } from "../core/streaming/requester.ts";
import { endpointsFor, withEndpoints } from "./options/common.ts";
import type { PayloadInput } from "./payloads.ts";
import {
  lazyEnvelopeOf,
  type LazyPayload,
  openMessage,
  type ReceivedEnvelope,
  type ReceiveOptions,
  valuesOf,
} from "./smartreceive.ts";
import { draftOf, type SendOptions, uploaderFor } from "./smartsend.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { forCaller, rethrow } from "./errors.ts";
import { subscribing } from "./listener.ts";

/** Options of {@link smartrequest}: those of sending the request, and of receiving the answer. */
export interface RequestOptions extends Omit<SendOptions, "is_publish" | "jetstream">, ReceiveOptions {}

/** The error, of kind `handler`, for an answer that is a NACK or has service error headers. */
export interface RequestFailure extends BridgeError {
  /** That answer: the error's text, then a failed command's output and files, and its `metadata.exit_code`. */
  answer: ReceivedEnvelope<LazyPayload>;
}

/** The bytes of an answer as they are made. Leaving the loop cancels the responder's work. */
export interface StreamedAnswer extends AsyncIterable<Uint8Array> {
  /** The answer that follows the bytes. Any that have not been read are read first, and dropped. */
  answer(): Promise<ReceivedEnvelope>;
}

/** A request that is ready to be sent. */
interface Prepared {
  draft: Draft;
  settings: RequestOptions;
  /** Milliseconds to wait for the responder. */
  timeout: number;
}

async function prepare(
  subject: string,
  payloads: readonly PayloadInput[],
  options: EitherCase<RequestOptions> | undefined,
): Promise<Prepared> {
  const given = readOptions<RequestOptions & SendOptions>(options);
  if (given.is_publish === false) throw usage("a request is always published: leave out is_publish");
  const { timeout = DEFAULT_TIMEOUT, correlation_id } = given;
  // Little patience with the responder is not little patience with the broker.
  const settings = {
    ...given,
    timeout: Math.max(timeout, DEFAULT_TIMEOUT),
    correlation_id: correlation_id || uuid(),
  };
  return { draft: await draftOf(subject, payloads, settings).catch(rethrow), settings, timeout };
}

/**
 * Sends a request and gives the first answer. `timeout` starts when the uploads have ended. An answer that is a
 * NACK, or has service error headers, is thrown as a {@link RequestFailure}.
 *
 * ```ts ignore
 * const { payloads } = await smartrequest("math.sum", [["terms", [1, 2], "dictionary"]]);
 * ```
 */
export async function smartrequest(
  subject: string,
  payloads: readonly PayloadInput[],
  options?: EitherCase<RequestOptions>,
): Promise<ReceivedEnvelope> {
  const request = await prepare(subject, payloads, options);
  const { draft, settings } = request;
  return withEndpoints(settings, uploaderFor(settings), async (endpoints) => {
    if (settings.reply_to) checkSubject(settings.reply_to, "publish", "reply_to");
    const inbox = await openInbox(await endpoints.broker(), settings.reply_to, subscribing({}));
    const unlink = onAbort(settings.signal, () => inbox.subscription.close());
    try {
      return await firstAnswer(await sendRequest(draft, inbox, endpoints), request, endpoints);
    } finally {
      unlink();
      inbox.subscription.close();
    }
  });
}

/**
 * Like {@link smartrequest}, but gives the responder's output as it is made. The request is sent when the reading
 * starts, and `timeout` is only for the first sign of life. A failure is thrown by the loop, and by `answer()`.
 *
 * ```ts ignore
 * const stream = smartrequest_stream("llm", [["prompt", "Hello", "text"]]);
 * for await (const bytes of stream) process.stdout.write(bytes);
 * const { payloads } = await stream.answer();
 * ```
 */
export function smartrequest_stream(
  subject: string,
  payloads: readonly PayloadInput[],
  options?: EitherCase<RequestOptions>,
): StreamedAnswer {
  let answer: ReceivedEnvelope | undefined;
  let failure: unknown = new BridgeError("interrupted", "the request was cancelled: its loop was left");
  async function* read(): AsyncGenerator<Uint8Array> {
    try {
      answer = yield* streamedAnswer(await prepare(subject, payloads, options));
    } catch (error) {
      failure = forCaller(error);
      throw failure;
    }
  }
  const output = read();
  let hasDropped = false;
  const checkWhole = (): void => {
    if (hasDropped) throw usage("answer() has dropped some of the bytes: call it after the loop");
  };
  return {
    async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
      for await (const bytes of output) {
        checkWhole();
        yield bytes;
      }
      checkWhole();
    },
    async answer(): Promise<ReceivedEnvelope> {
      for await (const _ of output) hasDropped = true;
      if (!answer) throw failure;
      return answer;
    },
  };
}

async function* streamedAnswer(request: Prepared): AsyncGenerator<Uint8Array, ReceivedEnvelope> {
  const { draft, settings, timeout } = request;
  if (settings.reply_to) throw usage("a streamed answer comes on a subject of its own: leave out reply_to");
  const endpoints = endpointsFor(settings, uploaderFor(settings));
  let streamed: StreamedRequest | undefined;
  try {
    streamed = new StreamedRequest(await endpoints.broker(), subscribing({}));
    yield* streamed.output(draft, endpoints, timeout);
    return await firstAnswer(streamed.answers, request, endpoints);
  } finally {
    await streamed?.close();
    await endpoints.close();
  }
}

async function firstAnswer(
  answers: MessageSource,
  { draft, settings, timeout }: Prepared,
  endpoints: Endpoints,
): Promise<ReceivedEnvelope> {
  const { signal } = settings;
  const reading = { ...settings, nats_connection: (await endpoints.broker()).connection };
  let answer: ReceivedEnvelope | undefined;
  const handler: Handler = async (opened) => {
    const failure = failureIn(opened.received);
    if (!failure) {
      answer = await valuesOf(opened, reading);
      return;
    }
    // A NACK's links are fetched after the call has ended, and so not on the call's own connection.
    const nack = lazyEnvelopeOf(openMessage(opened.received.message, settings), settings);
    throw Object.defineProperty(forCaller(failure), "answer", { value: nack });
  };
  await consume(answers, handler, {
    open: (message) => openMessage(message, reading),
    count: 1,
    wait: timeout,
    abort: signal,
    onFailure: ({ error }) => Promise.reject(error),
  });
  if (answer) return answer;
  signal?.throwIfAborted();
  const limit = option("timeout", formatDuration(timeout));
  throw new BridgeError("timeout", phrase`no answer on ${draft.subject} within ${limit}`);
}
