// Errors and traces as a library's caller gets them: with its own names for options.
import { BridgeError, hintOf, messageOf } from "../common/errors.ts";
import { AS_FLAGS, spell, type Spelling, type Text } from "../common/phrase.ts";

/** The library's name for each option that it shares with the commands. */
const NAMES: Readonly<Record<string, string | undefined>> = {
  "server": "broker_url",
  "connection": "nats_connection",
  "timeout": "timeout",
  "store": "fileserver_url",
  "store-token": "fileserver_token",
  "store-ca": "fileserver_ca",
  "allow-link": "allow_links",
  "threshold": "size_threshold",
  "ttl": "ttl",
  "one-shot": "one_shot",
  "max-size": "max_size",
  "max-pending": "max_pending",
  "max-retries": "max_retries",
};

/** The flags that the library has no option for. Advice that names one is of no use to a caller. */
const ONLY_FLAGS = /--(?:delete-token|js-domain|part-size|stall-timeout)\b/;

/** Spells options by `names`, and any other in snake_case. */
export function spellingOf(names: typeof NAMES): Spelling {
  return {
    audience: "library",
    option(name: string, value: string | undefined): string {
      const own = names[name] ?? NAMES[name] ?? name.replaceAll("-", "_");
      return value === undefined ? own : `${own} ${value}`;
    },
  };
}

const AS_OPTIONS = spellingOf(NAMES);

/** Text in the library's terms. */
export function forLibrary(text: Text): string {
  return spell(text, AS_OPTIONS);
}

/** For each error that was made for a caller, the one that it stands for. */
const originals = new WeakMap<BridgeError, BridgeError>();

/** An error as a caller gets it: of the one public class, and without the causes that only repeat it. */
export function forCaller(error: unknown): unknown {
  if (!(error instanceof BridgeError) || originals.has(error)) return error;
  let { cause } = error;
  while (cause instanceof BridgeError && !originals.has(cause)) cause = cause.cause;
  const { kind, undelivered } = error;
  const result = new BridgeError(kind, forLibrary(messageOf(error)), {
    cause,
    hint: respelledHint(error, AS_OPTIONS),
    undelivered,
  });
  originals.set(result, error);
  return result;
}

/** The error that {@link forCaller} made this one from, with its causes. */
export function originalOf(error: unknown): unknown {
  return originals.get(error as BridgeError) ?? error;
}

/** An error's hint in the terms of one of the library's APIs, if a caller can follow it. */
export function respelledHint(error: BridgeError, spelling: Spelling): string | undefined {
  const hint = hintOf(originalOf(error));
  if (!hint || ONLY_FLAGS.test(spell(hint, AS_FLAGS))) return undefined;
  return spell(hint, spelling);
}

/** Throws {@link forCaller}'s error. */
export function rethrow(error: unknown): never {
  throw forCaller(error);
}
