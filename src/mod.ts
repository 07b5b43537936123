/**
 * Sends and receives any mix of text, JSON, tables, media and files over NATS, in the envelope that the
 * NATSBridge libraries for Julia, JavaScript and Python share. Large payloads travel as links.
 *
 * @module
 */
export { publish_message, smartsend } from "./library/smartsend.ts";
export type { SendOptions, SendResult, UploadHandler, UploadResult } from "./library/smartsend.ts";
export { smartreceive, smartreceive_stream } from "./library/smartreceive.ts";
export type {
  DestructurablePayload,
  DownloadHandler,
  LazyPayload,
  MessageInput,
  ReceivedEnvelope,
  ReceivedPayload,
  ReceiveOptions,
} from "./library/smartreceive.ts";
export { smartrequest, smartrequest_stream } from "./library/smartrequest.ts";
export type { RequestFailure, RequestOptions, StreamedAnswer } from "./library/smartrequest.ts";
export { smartsubscribe, smartsubscribe_stream } from "./library/smartsubscribe.ts";
export type { Subscription } from "./library/loop.ts";
export type { SubscribeOptions } from "./library/listener.ts";
export { smartreply } from "./library/smartreply.ts";
export type { ReplyContext, ReplyHandler, ReplyOptions } from "./library/smartreply.ts";
export type { Service } from "./library/listener.ts";
export { smartreplay, smartreplay_stream } from "./library/smartreplay.ts";
export type { ReplayOptions, StartOptions, StoredEnvelope } from "./library/smartreplay.ts";
export { smartwork } from "./library/smartwork.ts";
export type { Job, WorkHandler, WorkOptions } from "./library/smartwork.ts";
export { broker_open } from "./library/broker.ts";
export type { BrokerOptions, OpenConnection } from "./library/broker.ts";
export { kv_open } from "./library/kv.ts";
export type { KeyValue, KvEntry, KvOptions, PutOptions } from "./library/kv.ts";
export { store_open } from "./library/store.ts";
export type { Claim, ClaimStore, StoreOptions } from "./library/store.ts";
export { fetch_with_backoff, plik_oneshot_upload } from "./library/handlers.ts";
export { log_trace } from "./library/console.ts";
export type { HeadersInput } from "./library/payloads.ts";
export type { CamelCase, EitherCase } from "./library/options/read.ts";
export type { CommonOptions, Connection } from "./library/options/common.ts";
export type { PayloadInput, PayloadObject } from "./library/payloads.ts";
export { BridgeError } from "./common/errors.ts";
export type { BridgeErrorOptions, ErrorKind } from "./common/errors.ts";
export type { Phrase, Spelling, Text } from "./common/phrase.ts";
export type { Dialect, Envelope, EnvelopeFields, PayloadInfo, WirePayload } from "./envelope/types.ts";
