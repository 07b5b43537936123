import { AS_FLAGS, phrase, spell, type Text } from "./phrase.ts";

/** What went wrong, in the terms that a caller acts on. The command line maps each kind to an exit code. */
export type ErrorKind =
  | "other"
  | "usage"
  | "broker"
  | "timeout"
  | "no-responders"
  | "data"
  | "store"
  | "handler"
  | "interrupted";

/** Options of a {@link BridgeError}. */
export interface BridgeErrorOptions {
  /** The error underneath. */
  cause?: unknown;
  /** The next step for the user, shown on a line of its own. */
  hint?: Text;
  /** The message is known to have reached nobody, so its uploads can go. Default: false. */
  undelivered?: boolean;
}

/** Each error's message and hint as they were given, with their options as data. */
const texts = new WeakMap<BridgeError, { message: Text; hint: Text | undefined }>();

/** Every failure that natsbridge can name. */
export class BridgeError extends Error {
  /** Always `BridgeError`. */
  override readonly name: string = "BridgeError";
  /** The class of failure. */
  readonly kind: ErrorKind;
  /** The next step for the user, if there is one. */
  readonly hint: string | undefined;
  /** True when the message is known to have reached nobody. */
  readonly undelivered: boolean;

  /** Makes an error whose `message` names the cause in one line. */
  constructor(kind: ErrorKind, message: Text, options: BridgeErrorOptions = {}) {
    const { cause, hint, undelivered = false } = options;
    super(spell(message, AS_FLAGS), cause === undefined ? undefined : { cause });
    this.kind = kind;
    this.hint = hint === undefined ? undefined : spell(hint, AS_FLAGS);
    this.undelivered = undelivered;
    texts.set(this, { message, hint });
  }
}

/** A job's failure that another try would only repeat. A durable makes its dead letter at once. */
export class Permanent extends BridgeError {}

/** A store cannot be reached, is busy or is full. That is no fault of the message that needed the store. */
export class Outage extends BridgeError {}

/** True if an error is of this class, or has a cause that is, however deep. */
export function isCausedBy(error: unknown, type: abstract new (...args: never[]) => Error): boolean {
  return error instanceof type || (error instanceof Error && isCausedBy(error.cause, type));
}

const contentFree = new WeakSet<BridgeError>();

/** Notes that an error's text cannot quote a payload, so that others may read it even if that was encrypted. */
export function markContentFree(error: BridgeError): BridgeError {
  contentFree.add(error);
  return error;
}

/** True for such an error, also where {@link within} has given it a context. */
export function isContentFree(error: unknown): boolean {
  return error instanceof BridgeError && (contentFree.has(error) || isContentFree(error.cause));
}

/** Like {@link reason}, but with any options still as data, for building another error or a warning. */
export function messageOf(error: unknown): Text {
  const inner = innermost(error);
  return inner instanceof BridgeError ? texts.get(inner)!.message : reason(inner);
}

/** The same for a hint. */
export function hintOf(error: unknown): Text | undefined {
  return error instanceof BridgeError ? texts.get(error)!.hint : undefined;
}

/** The error for wrong usage. */
export function usage(message: Text, hint?: Text): BridgeError {
  return new BridgeError("usage", message, { hint });
}

/** True for a {@link BridgeError} of one of these kinds. */
export function isKind(error: unknown, ...kinds: ErrorKind[]): error is BridgeError {
  return error instanceof BridgeError && kinds.includes(error.kind);
}

/** Puts `context` in front of a {@link BridgeError}'s message. Other errors pass unchanged. */
export function within(context: Text, error: unknown): unknown {
  if (!(error instanceof BridgeError) || error.kind === "interrupted") return error;
  const { kind, undelivered } = error;
  const message = phrase`${context}: ${messageOf(error)}`;
  return new BridgeError(kind, message, { cause: error, hint: hintOf(error), undelivered });
}

const OUT_OF_DESCRIPTORS = "Too many open files (the limit is `ulimit -n`)";

function innermost(error: unknown): unknown {
  let inner = error;
  while (inner instanceof Error && !(inner instanceof BridgeError) && inner.cause instanceof Error) {
    inner = inner.cause;
  }
  return inner;
}

/** The innermost cause of an error, on one line and without the runtime's decoration. */
export function reason(error: unknown): string {
  const inner = innermost(error);
  if (inner instanceof BridgeError) return inner.message;
  const text = inner instanceof Error ? inner.message : String(inner);
  const code = (inner as { code?: unknown } | undefined)?.code;
  // A failed import gives its cause on a later line.
  if (code === "EMFILE" || text.includes("open files (os error 24)")) return OUT_OF_DESCRIPTORS;
  const line = text.split("\n")[0];
  const system = /([^:]+?) \(os error \d+\)/.exec(line);
  // Request errors quote the URL, whose query may be a signature.
  return system ? system[1].trim() : line.replace(/^error sending request.*?(?:\): |\)$)/, "") || "no answer";
}

/** True if the cause of an error is that the process may open no more files or sockets. */
export function isOutOfDescriptors(error: unknown): boolean {
  return reason(error).endsWith(OUT_OF_DESCRIPTORS);
}

/** Quotes untrusted text for a message, cut to a length that fits a line. */
export function quote(text: string, length = 80): string {
  return JSON.stringify(text.length > length ? `${text.slice(0, length)}…` : text);
}
