// What a responder and a stage have in common: each sends something for every message that it handles.
import { type Headers, headersOf, headerValue, isValidHeader, type Message } from "../nats/message.ts";
import type { Payload } from "../payload/source.ts";
import type { Failure, Handler } from "./consume.ts";
import type { OpenMessage } from "./open_message.ts";
import type { Draft } from "./sending/pack.ts";

/** Makes a message's answer or result, and hands it to `send` while its bytes still exist. */
export type Answerer = (
  message: OpenMessage,
  send: (payloads: Payload[]) => Promise<void>,
  requester?: Requester,
) => Promise<void>;

/** Whoever waits for an answer. A stage's result has none. */
export interface Requester {
  /** Set if the answer is streamed. It sends bytes at the requester's pace, and they are then no part of a payload. */
  output?: (bytes: Uint8Array) => Promise<void>;
  /** Aborts when the requester has gone, if that can be known. */
  gone?: AbortSignal;
  /** Sends the NACK for an error that the answerer is about to throw, with what the work has left. */
  refuse(error: unknown, payloads: Payload[], exitCode?: number): Promise<void>;
}

/** Sends answers, results, or the messages themselves. */
export interface Relay {
  /** The handler for `consume`. `show` gets each message that is admitted, before anything is made for it. */
  handler(show?: Handler): Handler;
  /** Tells a message's sender that it has failed. */
  refuse?(failure: Failure): Promise<void>;
  /** Hears that a message has been dealt with, in whatever way. */
  settled?(message: Message): void;
  /** Throws, once all is done, if something that was sent may have been lost. */
  finish?(): Promise<void>;
}

/** What every answer has in common. Without a `dialect`, each is in its request's. */
export interface AnswerStyle extends Partial<Pick<Draft, "dialect" | "headers">>, Pick<Draft, "fields"> {
  /** Whether an encrypted message may have an answer that is not encrypted. Default: false. */
  allowsCleartext?: boolean;
}

/** The headers of a message that still apply beside `own`. A `tracestate` belongs to the `traceparent` that it came with. */
export function notReplaced(inherited: Headers, own: Headers): Headers {
  const has = (name: string): boolean => headerValue(own, name) !== undefined;
  return inherited.filter(([name]) => !has(name) && !(/^tracestate$/i.test(name) && has("traceparent")));
}

/** Headers, and those by which a message is a part of a trace, unless they name a trace themselves. */
export function withTrace(headers: Headers = [], message: Message): Headers {
  const trace = headersOf(message).filter((header) =>
    /^trace(?:parent|state)$/i.test(header[0]) && isValidHeader(header)
  );
  return [...headers, ...notReplaced(trace, headers)];
}
