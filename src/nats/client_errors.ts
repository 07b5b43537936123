// The client's errors, told apart by name: a caller's connection may come from another copy of the client.
import { BridgeError, quote, reason } from "../common/errors.ts";
import { byAudience, option, phrase, type Text } from "../common/phrase.ts";

/** The library has no options for keys and certificates, so its advice is a connection of the caller's own. */
export const OWN_CONNECTION: Text = phrase`pass a ${option("connection")} that was made with`;

/** The names of the client's errors that matter here. */
export type ClientErrorName =
  | "AuthorizationError"
  | "NoResponders"
  | "PermissionViolationError"
  | "ProtocolError"
  | "TimeoutError";

/** True for the client's error with this name. */
export function isClientError(error: unknown, name: ClientErrorName): boolean {
  return error instanceof Error && error.name === name;
}

/** The server refused a publish or a subscription. */
export class PermissionRefused extends BridgeError {
  /** The subject, or undefined if the server's message does not give it. */
  readonly subject: string | undefined;

  /** Makes the error from the client's `PermissionViolationError`. */
  constructor(cause: unknown) {
    const { operation, subject } = cause as { operation: string; subject: string };
    const action = operation === "publish" ? "publish" : "subscribe";
    super("broker", `permission refused: this user may not ${action} to ${quote(subject)}`, {
      cause,
      undelivered: action === "publish",
    });
    this.subject = unquote(subject);
  }
}

/** The server quotes subjects as Go does, which is close to JSON. */
function unquote(subject: string): string | undefined {
  try {
    return JSON.parse(`"${subject}"`) || undefined;
  } catch {
    return undefined;
  }
}

/** The error for a server that ended a TLS handshake, or undefined for any other failure. */
export function handshakeRefusal(cause: unknown): BridgeError | undefined {
  // Under TLS 1.3 the refusal comes after the handshake seemed to succeed, so it may show only as a failed write.
  if (!/write EPERM|write EPIPE|fatal alert|alert certificate|certificate ?required/i.test(reason(cause))) {
    return undefined;
  }
  return new BridgeError(
    "broker",
    "the broker refused the TLS handshake, and may need a client certificate",
    {
      cause,
      hint: byAudience({
        command: phrase`See ${option("tlscert")} and ${option("tlskey")}.`,
        library: phrase`To give one, ${OWN_CONNECTION} tls.cert and tls.key.`,
      }),
    },
  );
}

const LIMITS: [RegExp, Text][] = [
  [
    /maximum payload/i,
    byAudience({
      command: "max_payload, which may have been lowered since this command connected",
      library: "max_payload, which may have been lowered since the connection was made",
    }),
  ],
  [
    /maximum control line/i,
    "max_control_line, which bounds a subject together with its reply subject, and a login",
  ],
  [/maximum subscriptions/i, "max_subscriptions, of the server, the account or the user"],
  [/maximum.* connections/i, "max_connections, of the server or the account"],
  [/too many tokens/i, "max_sub_tokens"],
];

/** A hint that names the limit behind one of the server's errors. */
export function limitHint(said: string): Text | undefined {
  const limit = LIMITS.find(([words]) => words.test(said))?.[1];
  return limit && phrase`The limit is ${limit}.`;
}
