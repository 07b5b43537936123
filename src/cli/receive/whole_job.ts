// A durable's message is acknowledged once it is handled, so it must not be handled without its content.
import { Permanent, quote } from "../../common/errors.ts";
import type { OpenMessage } from "../../core/open_message.ts";

/** Fails a job of which `--select` has left nothing. */
export function checkSelected({ payloads, received }: OpenMessage, select: readonly string[]): void {
  if (payloads.length > 0 || received.payloads.length === 0) return;
  throw new Permanent("data", `it has no payload named ${select.join(" or ")}`, {
    hint: "Check --select. To pass over messages, use --match.",
  });
}

/** Fails a job with a link that `--no-fetch` leaves out. */
export function checkFetched({ payloads, available }: OpenMessage): void {
  const link = payloads.find((payload) => !available.includes(payload));
  if (!link) return;
  throw new Permanent("data", `payload ${quote(link.dataname)} is a link, which --no-fetch leaves out`);
}

/** Fails a job with a payload that cannot be unwrapped. */
export function checkUnwrapped({ payloads }: OpenMessage): void {
  const wrapped = payloads.find(({ unknownStep }) => unknownStep !== undefined);
  if (!wrapped) return;
  const step = quote(wrapped.unknownStep!);
  throw new Permanent("data", `payload ${quote(wrapped.dataname)} is wrapped by ${step}, which is not known`);
}
