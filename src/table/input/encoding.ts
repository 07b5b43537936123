import type { Chunks } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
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
async function utf8State(source: Stream): Promise<"valid" | "mixed" | "other"> {
  const check = new Utf8Check();
  for await (const chunk of source.open()) {
    if (!check.push(chunk)) break;
  }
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

/** Reads a source as it is, and stops at the first fault in its UTF-8. Once a whole reading has passed, none checks. */
function checked(source: Stream): { passed: boolean; open(): Chunks } {
  return {
    passed: false,
    async *open(): AsyncGenerator<Uint8Array> {
      const check = this.passed ? undefined : new Utf8Check();
      for await (const chunk of source.open()) {
        if (check?.push(chunk) === false) break;
        yield chunk;
      }
      if (check?.valid === false) throw new Error("the text is not UTF-8");
      this.passed = true;
    },
  };
}

/**
 * Gives `read` a text file as UTF-8: by the encoding given, else by its mark, else UTF-8 if it is valid, else
 * Windows-1252. Most files are valid, so that is tried first, and `read` may be called twice.
 */
export async function withUtf8<T>(
  source: Stream,
  head: Uint8Array,
  given: string | undefined,
  reporter: Reporter,
  read: (open: () => Chunks) => Promise<T>,
): Promise<T> {
  const marked = markedEncoding(head);
  const encoding = given && named(given);
  const sameFamily = marked && (!encoding || encoding.slice(0, 6) === marked.encoding.slice(0, 6));
  const reading: Marked = sameFamily ? marked : { encoding: encoding || "utf-8", mark: 0 };
  if (!reading.encoding.startsWith("utf-16") && head.subarray(0, 512).includes(0)) {
    throw badTable(
      "it is not CSV, TSV, JSON, NDJSON, Parquet or Arrow",
      phrase`Send it as it is with ${option("file")}, or name its ${option("encoding")}.`,
    );
  }
  if (!encoding && reading.encoding.startsWith("utf-16")) reporter.warn("the table was read as UTF-16");
  if (reading.encoding !== "utf-8") return await read(() => transcode(source.open(), reading));
  const utf8 = checked(source);
  const trial = read(() => reading.mark === 0 ? utf8.open() : transcode(utf8.open(), reading));
  await trial.catch(() => {});
  const state = utf8.passed ? "valid" : await utf8State(source);
  if (state === "valid") return await trial;
  if (state === "mixed" || marked || encoding) {
    throw badTable(
      "the text is not valid UTF-8 throughout",
      phrase`Mend it, or name its ${option("encoding")}.`,
    );
  }
  reporter.warn(
    phrase`the table is not UTF-8, and was read as Windows-1252; ${option("encoding")} overrides this`,
  );
  return await read(() => transcode(source.open(), { encoding: "windows-1252", mark: 0 }));
}
