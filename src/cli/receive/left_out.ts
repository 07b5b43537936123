// What happens where the flags leave out a part of a message. Any message gets a warning. A durable's job fails,
// since it is acknowledged once it is handled.
import { Permanent, quote } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { ReceivingOptions } from "../flags/groups/receiving.ts";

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

/** Gives the function that warns of the flags that do less for a message than they seem to. */
export function messageWatcher(
  { select, out, exec, tables }: ReceivingOptions,
  format: string,
  reporter: Reporter,
): (opened: OpenMessage) => void {
  const writesContent = ["raw", "lines", "table"].includes(format) || out !== undefined || exec !== undefined;
  const output = out ? "--out" : exec ? "what --exec is given" : "this output";
  const converts = tables.format !== "arrow" && writesContent && format !== "table";
  const watchTables = converts ? tableFormatWatcher(tables.format, reporter) : undefined;
  return (opened) => {
    if (select.length > 0 && opened.payloads.length === 0) {
      reporter.warn(`a message has no payload named ${select.join(" or ")}`);
    }
    watchTables?.(opened);
    if (writesContent && opened.available.length < opened.payloads.length) {
      reporter.warn(`--no-fetch leaves linked payloads out of ${output}`);
    }
  };
}

/** Gives the function that warns, once, of a message that has no table for `--table-format`. */
function tableFormatWatcher(format: string, reporter: Reporter): (opened: OpenMessage) => void {
  let said = false;
  return ({ payloads }) => {
    if (said || payloads.length === 0 || payloads.some(({ payload_type }) => payload_type === "table")) {
      return;
    }
    said = true;
    const [{ dataname, payload_type }] = payloads;
    reporter.warn(
      `--table-format ${format} converts only tables, and payload ${quote(dataname)} has the type ` +
        `${payload_type}, so it is written as it is; a sender makes a table with --table or --type table`,
    );
  };
}
