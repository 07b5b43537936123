// What a responder and a stage have in common: each sends something for every message that it handles.
import type { Payload } from "../payload/source.ts";
import type { Failure, Handler } from "./consume.ts";
import type { OpenMessage } from "./open_message.ts";

/** Makes a message's answer or result, and hands it to `send` while its bytes still exist. */
export type Answerer = (message: OpenMessage, send: (payloads: Payload[]) => Promise<void>) => Promise<void>;

/** Sends answers, results, or the messages themselves. */
export interface Relay {
  /** The handler for `consume`. `show` gets each message that is admitted, before anything is made for it. */
  handler(show?: Handler): Handler;
  /** Tells a message's sender that it has failed. */
  refuse?(failure: Failure): Promise<void>;
  /** Throws, once all is done, if something that was sent may have been lost. */
  finish?(): Promise<void>;
}
