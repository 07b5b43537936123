/**
 * The JavaScript API of NATSBridge 0.4.2, so that a program for it runs with only its import changed.
 *
 * @module
 */
export {
  DEFAULT_FILESERVER_URL,
  DEFAULT_NATS_URL,
  DEFAULT_SIZE_THRESHOLD,
  uuid4,
} from "./library/compat/envelope.ts";
export { smartreceive, smartsend } from "./library/compat/calls.ts";
export type { Item, ReceiveOptions, SendOptions } from "./library/compat/calls.ts";
export { MessageEnvelope, MessagePayload } from "./library/compat/envelope.ts";
export type { CamelFields } from "./library/compat/envelope.ts";
export { log_trace } from "./library/console.ts";
export type { DownloadHandler } from "./library/smartreceive.ts";
export type { UploadHandler, UploadResult } from "./library/smartsend.ts";
