// The layers below speak of flags. This is the same in terms of the library's options.
import { BridgeError } from "../common/errors.ts";

const OWN_CONNECTION = "pass a nats_connection that was made with";

/** Whole phrases and not single flags, since an error may quote a name that looks like one. */
const PHRASES: readonly (readonly [string | RegExp, string])[] = [
  [/\b(within|Raise|Lower|whatever) --(timeout|ttl)\b/g, "$1 $2"],
  [/\b(than|reached) --max-(size|pending)\b/g, "$1 max_$2"],
  ["authority with --store-ca", "authority with fileserver_ca, or on Node with NODE_EXTRA_CA_CERTS"],
  ["Check --store-token", "Check fileserver_token"],
  [/\b(Check|set|this) --store\b/g, "$1 fileserver_url"],
  [/add --allow-link '?(.*?)'?$/g, 'add "$1" to allow_links.'],
  [
    "Check --user and --password, --token, --nkey or --creds",
    `Check the login in broker_url, or ${OWN_CONNECTION} an NKey or a credentials file`,
  ],
  [/Check --server(?: or NATS_URL)?/g, "Check broker_url"],
  ["needs --tlsfirst", "needs a nats_connection that was made with tls.handshakeFirst"],
  ["Name its authority with --tlsca", `To name its authority, ${OWN_CONNECTION} tls.ca`],
  ["See --tlscert and --tlskey", `To give one, ${OWN_CONNECTION} tls.cert and tls.key`],
  ["Convert it with iconv, or send it as --type binary", 'Convert it, or send it with the type "binary"'],
  ["such as `natsbridge reply`", "such as with smartreply"],
  ["check --js-domain", "set fileserver_url to a file server"],
  [/ Publish to a stream with -J .*/g, ""],
  ["this command connected", "the connection was made"],
];

/** A message or hint in terms of options. */
export function reword(text: string): string {
  return PHRASES.reduce((result, [phrase, ours]) => result.replaceAll(phrase, ours), text);
}

const given = new WeakSet<BridgeError>();

/** An error as a caller gets it: of the one public class, and without the causes that only repeat it. */
export function forCaller(error: unknown): unknown {
  if (!(error instanceof BridgeError) || given.has(error)) return error;
  let { cause } = error;
  while (cause instanceof BridgeError && !given.has(cause)) cause = cause.cause;
  const { kind, message, hint, undelivered } = error;
  const result = new BridgeError(kind, reword(message), { cause, hint: hint && reword(hint), undelivered });
  given.add(result);
  return result;
}

/** Throws {@link forCaller}'s error. */
export function rethrow(error: unknown): never {
  throw forCaller(error);
}
