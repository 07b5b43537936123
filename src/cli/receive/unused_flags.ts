// Says when a receiving flag does nothing: for the whole command, or for a message.
import { quote } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { ReceivingOptions } from "../flags/groups/receiving.ts";
import type { OpenMessage } from "../../core/open_message.ts";

/** Warns of the flags that others rule out. `format` is the one in use, unless a command's stdout takes its place. */
export function warnOfUnusedFlags(
  { typed, out, exec, tables, fetch }: ReceivingOptions,
  format: string,
  runs: boolean,
  reporter: Reporter,
): void {
  const shown = runs && format !== "web" ? undefined : format;
  const unused = (flag: string, why: string): void => {
    if (typed.has(flag)) reporter.warn(`--${flag} has no effect ${why}`);
  };
  const writesFiles = out !== undefined || exec !== undefined;
  const writesTables = writesFiles || shown === "raw" || shown === "lines" || shown === "table";
  if (!shown) unused("format", `with ${exec?.stays ? "--worker" : "--exec"}, whose stdout takes its place`);
  if (!writesTables) unused("table-format", `on --format ${shown}; add --format raw, --out or --exec`);
  if (shown !== "web" && !(writesTables && ["csv", "tsv"].includes(tables.format))) {
    unused("no-formula-guard", "unless tables are written as csv or tsv");
  }
  if (exec?.timeout === Infinity) unused("start-timeout", "without --exec-timeout");
  if (!fetch) unused("max-inline", "with --no-fetch");
  else if (!exec?.stays && shown !== "web" && (shown !== "json" || out)) {
    unused("max-inline", "here: it is for --format web, and for json without --out or --exec");
  }
  if (shown === "table") unused("concurrency", "on --format table, whose rows keep their order");
  if ((shown === "raw" || shown === "lines") && !exec && ["csv", "tsv"].includes(tables.format)) {
    unused("concurrency", `on tables in ${tables.format}, which share one header`);
  }
  if (shown === "wire" && !writesFiles) unused("select", "on --format wire, which prints the whole message");
}

/** Gives the function that warns of the flags that do less for a message than they seem to. `bare` is raw or lines. */
export function messageWatcher(
  { select, out, exec, tables }: ReceivingOptions,
  bare: boolean,
  reporter: Reporter,
): (opened: OpenMessage) => void {
  const writesFiles = out !== undefined || exec !== undefined;
  const converts = tables.format !== "arrow" && (bare || writesFiles);
  const watchTables = converts ? tableFormatWatcher(tables.format, reporter) : undefined;
  return (opened) => {
    if (select.length > 0 && opened.payloads.length === 0) {
      reporter.warn(`a message has no payload named ${select.join(" or ")}`);
    }
    watchTables?.(opened);
    if (writesFiles && opened.available.length < opened.payloads.length) {
      reporter.warn(`--no-fetch leaves linked payloads out of ${out ? "--out" : "what --exec is given"}`);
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
