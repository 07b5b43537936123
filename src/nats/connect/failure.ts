import { BridgeError, reason } from "../../common/errors.ts";
import { byAudience, commandWith, option, phrase, type Text } from "../../common/phrase.ts";
import { formatDuration } from "../../common/units.ts";
import { HAS_TCP, pageOrigin } from "../../os/runtime.ts";
import { handshakeRefusal, isClientError, limitHint, OWN_CONNECTION } from "../client_errors.ts";

const CHECK_LOGIN = byAudience({
  command: phrase`Check ${option("user")} and ${option("password")}, ${option("token")}, ${
    option("nkey")
  } or ${option("creds")}.`,
  library: phrase`Check the login in ${
    option("server")
  }, or ${OWN_CONNECTION} an NKey or a credentials file.`,
});
const TLS_FIRST = byAudience({
  command: option("tlsfirst"),
  library: phrase`a ${option("connection")} that was made with tls.handshakeFirst`,
});
const NAME_AUTHORITY = byAudience({
  command: phrase`Name its authority with ${option("tlsca")}.`,
  library: phrase`To name its authority, ${OWN_CONNECTION} tls.ca.`,
});
const SERVER_SETTING = byAudience({
  command: phrase`${option("server")} or NATS_URL`,
  library: option("server"),
});

/** True if the server turned the login down. */
export function isLoginRefusal(error: unknown): boolean {
  return isClientError(error, "AuthorizationError") || /authentication|authorization/i.test(reason(error));
}

/** The error for a connection that could not be made to the servers described by `where`. */
export function connectFailure(error: unknown, where: string, timeout: number): BridgeError {
  const failure = (problem: Text, hint: Text): BridgeError =>
    new BridgeError("broker", phrase`cannot connect to the broker at ${where}: ${problem}`, {
      cause: error,
      hint,
    });
  const cause = error === undefined ? "the server closed the connection" : reason(error);
  if (isLoginRefusal(error)) return failure(`login refused (${cause})`, CHECK_LOGIN);
  if (isClientError(error, "TimeoutError")) {
    return failure(
      phrase`no answer within ${option("timeout", formatDuration(timeout))}`,
      phrase`Check ${option("server")}. A server that starts with TLS needs ${TLS_FIRST}.`,
    );
  }
  const limit = limitHint(cause);
  if (limit) return failure(cause, limit);
  const refusal = handshakeRefusal(error);
  if (refusal) return refusal;
  if (/certificate|issuer|altname/i.test(cause)) {
    return failure(`its TLS certificate is not trusted (${cause})`, NAME_AUTHORITY);
  }
  if (/not support 'tls'|'tls' is not available/.test(cause)) {
    return failure("it does not offer TLS", "Use nats:// for it.");
  }
  if (!HAS_TCP) {
    const command = commandWith("serve", "allow-origin", pageOrigin());
    return failure(
      "the WebSocket was refused or closed",
      `Check that the broker is up at broker_url and allows this page's origin, as \`${command}\` does.`,
    );
  }
  if (where.includes("wss://")) {
    // A WebSocket does not say why it failed.
    const otherCause = phrase`Or else check ${SERVER_SETTING}.`;
    return failure(
      cause,
      phrase`It may be that its certificate is not trusted. ${NAME_AUTHORITY} ${otherCause}`,
    );
  }
  return failure(
    /ECONNREFUSED/.test(cause) ? "Connection refused" : cause.replace(/(getaddrinfo \w+) .*/, "$1"),
    phrase`Check ${SERVER_SETTING}, or start one with \`natsbridge serve\`.`,
  );
}
