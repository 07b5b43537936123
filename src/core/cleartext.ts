import { option, phrase } from "../common/phrase.ts";
import type { Payload } from "../payload/source.ts";
import type { Packing } from "./sending/pack.ts";
import type { Received } from "./unpack.ts";

/** Warns if what was made from an encrypted message is about to travel in the clear. */
export function warnIfCleartext(input: Received, result: readonly Payload[], packing: Packing): void {
  if (result.length === 0 || packing.wrapping?.recipients.length) return;
  if (!input.payloads.some(({ wrapped }) => wrapped?.by.includes("age"))) return;
  packing.reporter.warn(
    phrase`a message came encrypted, and what is sent for it is not: add ${option("encrypt-to")}`,
  );
}
