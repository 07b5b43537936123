import { DEFAULT_TIMEOUT } from "../nats/settings.ts";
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
import { withEndpoints } from "./options/common.ts";
import type { PayloadInput } from "./payloads.ts";
import { openMessage, type ReceivedEnvelope, type ReceiveOptions, valuesOf } from "./smartreceive.ts";
import { draftOf, type SendOptions, uploaderFor } from "./smartsend.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { rethrow } from "./errors.ts";
import { subscribing } from "./listener.ts";

/** Options of {@link smartrequest}: those of sending the request, and of receiving the answer. */
export interface RequestOptions extends Omit<SendOptions, "is_publish" | "jetstream">, ReceiveOptions {}

/**
 * Sends a request and gives the first answer. `timeout` starts when the uploads have ended. An answer that is a
 * NACK, or has service error headers, is thrown as an error of kind `handler`.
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
  const given = readOptions<RequestOptions & SendOptions>(options);
  if (given.is_publish === false) throw usage("a request is always published: leave out is_publish");
  const { timeout = DEFAULT_TIMEOUT, correlation_id } = given;
  // Little patience with the responder is not little patience with the broker.
  const settings = {
    ...given,
    timeout: Math.max(timeout, DEFAULT_TIMEOUT),
    correlation_id: correlation_id || uuid(),
  };
  const draft = await draftOf(subject, payloads, settings).catch(rethrow);
  return withEndpoints(
    settings,
    uploaderFor(settings),
    (endpoints) => ask(draft, timeout, endpoints, settings),
  );
}

async function ask(
  draft: Draft,
  timeout: number,
  endpoints: Endpoints,
  options: RequestOptions,
): Promise<ReceivedEnvelope> {
  if (options.reply_to) checkSubject(options.reply_to, "publish", "reply_to");
  const broker = await endpoints.broker();
  const { signal } = options;
  const reading = { ...options, nats_connection: broker.connection };
  const inbox = await openInbox(broker, options.reply_to, subscribing({}));
  const unlink = onAbort(signal, () => inbox.subscription.close());
  let answer: ReceivedEnvelope | undefined;
  const handler: Handler = async (opened) => {
    const failure = failureIn(opened.received);
    if (failure) throw failure;
    answer = await valuesOf(opened, reading);
  };
  try {
    await consume(await sendRequest(draft, inbox, endpoints), handler, {
      open: (message) => openMessage(message, reading),
      count: 1,
      wait: timeout,
      abort: signal,
      onFailure: ({ error }) => Promise.reject(error),
    });
  } finally {
    unlink();
    inbox.subscription.close();
  }
  if (answer) return answer;
  signal?.throwIfAborted();
  const limit = option("timeout", formatDuration(timeout));
  throw new BridgeError("timeout", phrase`no answer on ${draft.subject} within ${limit}`);
}
