import { DEFAULT_TIMEOUT } from "../nats/settings.ts";
import { checkSubject } from "../nats/subject.ts";
import { BridgeError, usage } from "../common/errors.ts";
import { formatDuration } from "../common/units.ts";
import { uuid } from "../common/uuid.ts";
import { after } from "../common/wait.ts";
import type { Endpoints } from "../core/endpoints.ts";
import { type Draft, pack } from "../core/pack.ts";
import { failureIn, sendRequest } from "../core/request.ts";
import { listen } from "./listener.ts";
import { withEndpoints } from "./options.ts";
import type { PayloadInput } from "./payloads.ts";
import { readMessage, type ReceivedEnvelope, type ReceiveOptions, valuesOf } from "./smartreceive.ts";
import { draftOf, type SendOptions, uploaderFor } from "./smartsend.ts";
import { type EitherCase, readOptions } from "./read_options.ts";
import { rethrow } from "./errors.ts";

/** Options of {@link smartrequest}: those of sending the request, and of receiving the answer. */
export interface RequestOptions extends Omit<SendOptions, "is_publish">, ReceiveOptions {}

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
  const reply = options.reply_to || broker.inbox();
  const reading = { ...options, nats_connection: broker.connection };
  const inbox = await listen(broker, reply, { signal: options.signal });
  let cancelTimer = (): void => {};
  try {
    const fields = { ...draft.fields, reply_to: reply };
    const request = await pack({ ...draft, reply, fields }, await endpoints.packing());
    const { correlation_id } = request.envelope;
    endpoints.reporter.trace?.(correlation_id, `asking ${draft.subject}, with answers on ${reply}`);
    const shared = Boolean(options.reply_to);
    const answers = await sendRequest(
      broker,
      request,
      { source: () => inbox.batches, shared },
      endpoints.reporter,
    );
    cancelTimer = after(timeout, inbox.close);
    for await (const batch of answers(new AbortController().signal)) {
      for (const message of batch) {
        const answer = readMessage(message, reading);
        const failure = failureIn(answer);
        if (failure) throw failure;
        return await valuesOf(answer, reading);
      }
    }
    options.signal?.throwIfAborted();
    throw new BridgeError(
      "timeout",
      `no answer on ${draft.subject} within timeout ${formatDuration(timeout)}`,
    );
  } finally {
    cancelTimer();
    inbox.close();
  }
}
