import type { Chunks } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { Stream } from "../../payload/source.ts";
import { type Marked, markedEncoding, transcode } from "../../payload/text.ts";
import { Utf8Check } from "../../payload/utf8_check.ts";
import { badTable } from "../checks.ts";

function named(label: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw new BridgeError("usage", `unknown encoding ${quote(label)}`, {
      hint: "Use a name such as windows-1252 or shift_jis.",
    });
  }
}

/** Whether a text is UTF-8, UTF-8 with some damage, or something else. */
async function survey(source: Stream): Promise<"valid" | "mixed" | "other"> {
  const check = new Utf8Check();
  for await (const chunk of source.open()) if (!check.push(chunk)) break;
  if (check.valid) return "valid";
  // Another encoding forms a valid sequence here and there by chance, but fails far more often.
  const decoder = new TextDecoder();
  let balance = 0;
  const weigh = (text: string): void => {
    for (const [char] of text.matchAll(/\P{ASCII}/gu)) balance += char === "\uFFFD" ? -1 : 1;
  };
  for await (const chunk of source.open()) weigh(decoder.decode(chunk, { stream: true }));
  weigh(decoder.decode());
  return balance >= 0 ? "mixed" : "other";
}

/** A text file as UTF-8: by the encoding given, else by its mark, else UTF-8 if it is valid, else Windows-1252. */
export async function utf8Of(
  source: Stream,
  head: Uint8Array,
  given: string | undefined,
  reporter: Reporter,
): Promise<() => Chunks> {
  const marked = markedEncoding(head);
  const encoding = given && named(given);
  const sameFamily = marked && (!encoding || encoding.slice(0, 6) === marked.encoding.slice(0, 6));
  let reading: Marked = sameFamily ? marked : { encoding: encoding || "utf-8", mark: 0 };
  if (!reading.encoding.startsWith("utf-16") && head.subarray(0, 512).includes(0)) {
    throw badTable(
      "it is not CSV, TSV, JSON, NDJSON, Parquet or Arrow",
      "Send it as it is with --file, or name its --encoding.",
    );
  }
  if (!encoding && reading.encoding.startsWith("utf-16")) reporter.warn("the table was read as UTF-16");
  const state = reading.encoding === "utf-8" ? await survey(source) : "valid";
  if (state === "mixed" || (state === "other" && (marked || encoding))) {
    throw badTable("the text is not valid UTF-8 throughout", "Mend it, or name its --encoding.");
  }
  if (state === "other") {
    reporter.warn("the table is not UTF-8, and was read as Windows-1252; --encoding overrides this");
    reading = { encoding: "windows-1252", mark: 0 };
  }
  return () =>
    reading.encoding === "utf-8" && reading.mark === 0 ? source.open() : transcode(source.open(), reading);
}
