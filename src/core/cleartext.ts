// What is made from a decrypted message, be it a result or an error's text, does not travel in the clear.
import { BridgeError, isContentFree, isKind, markContentFree, Permanent, reason } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import type { OpenMessage } from "./open_message.ts";
import type { Packing } from "./sending/pack.ts";

/** Throws if a result of this message would give away what was encrypted. It is called before the work starts. */
export function checkNoCleartext(input: OpenMessage, packing: Packing, isAllowed = false): void {
  if (isAllowed || !input.isDecrypted || packing.wrapping?.recipients.length) return;
  const remedy = phrase`add ${option("encrypt-to")}, or ${option("allow-cleartext")}`;
  throw markContentFree(
    new Permanent("data", phrase`it came encrypted, and its result would travel in the clear: ${remedy}`),
  );
}

/** A message's failure as a NACK or a dead letter may tell it. Those are never encrypted. */
export function errorToTell(error: unknown, input: OpenMessage | undefined): BridgeError {
  const own = error instanceof BridgeError
    ? error
    : new BridgeError("other", reason(error), { cause: error });
  if (!input?.isDecrypted || isKind(error, "store") || isContentFree(error)) return own;
  const text = "the message was encrypted, so why it failed is only in its receiver's log";
  return new BridgeError(own.kind, text, { cause: error });
}
