// The public names of the NATS client that are used. The bundler copies its exports for each file that imports it, so
// only this one does. Whatever is not public is reached through adapter/.
export {
  createInbox,
  credsAuthenticator,
  headers,
  jwtAuthenticator,
  nkeyAuthenticator,
  tokenAuthenticator,
  usernamePasswordAuthenticator,
  wsconnect,
} from "@nats-io/nats-core";
export type {
  Authenticator,
  ConnectionOptions,
  Msg,
  MsgHdrs,
  NatsConnection,
  Status,
  Subscription,
} from "@nats-io/nats-core";
