// `pretty`: messages for a person to watch, with previews of their text, JSON, tables and images.
import { collect, hasPrefix, toText, viewOf } from "../../../common/bytes.ts";
import type { Environment } from "../../../common/environment.ts";
import { isKind, quote, within } from "../../../common/errors.ts";
import { compactJson, eachToken, stringifyJson } from "../../../common/json.ts";
import { MiB } from "../../../common/limits.ts";
import { formatSize, plural } from "../../../common/units.ts";
import type { OpenMessage } from "../../../core/open_message.ts";
import { toBase64 } from "../../../envelope/base64.ts";
import type { DecodedPayload } from "../../../envelope/decode.ts";
import { expiryOf } from "../../../envelope/links.ts";
import { headersOf } from "../../../nats/message.ts";
import { isUtf8 } from "../../../os/utf8.ts";
import { identify } from "../../../payload/signature.ts";
import { grid, truncate, widthOf } from "../../process/layout.ts";
import type { Program } from "../../process/program.ts";
import { escapeLine, escapeText, type Paint, painter, terminalWidth } from "../../process/terminal.ts";
import type { Format } from "./format.ts";

const INDENT = "    ";
/** How much is shown of a table or a file. */
const PREVIEW_ROWS = 10;
const JSON_LINES = 20;
const TEXT_LINES = 40;
/** The largest wrapped payload that is shown. */
const UNWRAPPED_BYTES = 16 * MiB;

function indent(text: string): string {
  return `${text.replace(/\n$/, "").replace(/^(?=.)/gm, INDENT)}\n`;
}

/** The text of a file that holds nothing else. */
function textIn(bytes: Uint8Array): string | undefined {
  const text = isUtf8(bytes) ? toText(bytes) : "";
  return text && !/(?![\t\n\r\f])\p{Cc}/u.test(text) ? text.replace(/^\uFEFF/, "") : undefined;
}

/** `pretty`: for a person to watch. It follows no link, so watching never spends a one-shot. */
export function prettyFormat(program: Program): Format {
  const { stdout } = program;
  const paint = painter(program.colour && stdout.terminal);
  const short = (text: string, width: number): string => truncate(escapeLine(text), Math.max(width, 8));

  const header = (
    { received: { message, fields, dialect }, subject }: OpenMessage,
    width: number,
  ): string => {
    const { stored } = message;
    const when = new Date(stored?.time ?? Date.now());
    const date = stored ? `${when.toLocaleDateString("sv")} ` : "";
    const about = dialect === "plain" ? ["plain"] : [
      short(fields.msg_purpose, 16),
      fields.sender_name && `from ${short(fields.sender_name, 20)}`,
      fields.receiver_name && `to ${short(fields.receiver_name, 20)}`,
    ];
    const notes = [
      ...headersOf(message).map(([name, value]) => `${name}: ${value}`),
      ...fields.reply_to ? [`reply to ${fields.reply_to}`] : [],
      ...Object.keys(fields.metadata).length > 0 ? [`metadata ${stringifyJson(fields.metadata)}`] : [],
    ];
    const time = date + when.toTimeString().slice(0, 8);
    const seq = stored ? [`#${stored.seq}`, ...message.change ? [message.change.operation] : []] : [];
    const place = [time, short(subject || "-", width - [time, "", ...seq].join("  ").length), ...seq];
    const sender = [about.filter(Boolean).join(" "), escapeLine(fields.correlation_id.slice(0, 8))];
    const fits = widthOf([...place, ...sender].join("  ").trimEnd()) <= width;
    const first = [paint("dim", time), paint("bold", place[1]), ...seq];
    return [
      [...first, ...fits ? [sender[0], paint("dim", sender[1])] : []].join("  ").trimEnd(),
      ...fits ? [] : [`  ${truncate(sender.join("  ").trimEnd(), width - 2)}`],
      ...notes.map((note) => `  ${paint("dim", short(note, width - 2))}`),
    ].join("\n") + "\n";
  };

  const excerpt = (shown: string[], total: number): string => {
    const more = `… ${plural(total - shown.length, "more line")}; --format raw gives all`;
    return indent([...shown, ...total > shown.length ? [paint("dim", more)] : []].join("\n"));
  };

  /** A long line may wrap, and then counts as the rows that it takes. */
  const textView = (text: string, rows: number, width: number): string => {
    const lines = text.replace(/\r?\n$/, "").split(/\r?\n/);
    const shown: string[] = [];
    while (rows > 0 && shown.length < lines.length) {
      shown.push(truncate(escapeText(lines[shown.length]), rows * width));
      rows -= Math.ceil(widthOf(shown.at(-1)!) / width) || 1;
    }
    return excerpt(shown, lines.length);
  };

  const tableView = async (bytes: Uint8Array, width: number): Promise<{ detail: string; body: string }> => {
    const { previewTable } = await import("../../../table/export.ts");
    const { columns, rows, total } = await previewTable(bytes, PREVIEW_ROWS, program.stderr);
    const cells = [
      columns.map(({ name }) => name),
      columns.map(({ type }) => type),
      ...rows.map((row) => row.map((cell) => cell ?? "null")),
    ];
    const { lines: [names, types, ...lines], shown } = grid(
      cells,
      columns.map(({ numeric }) => numeric),
      width,
    );
    const hidden = [plural(total - rows.length, "more row"), plural(columns.length - shown, "more column")]
      .filter((text) => !text.startsWith("0"));
    const more = hidden.length > 0 ? [paint("dim", `… ${hidden.join(", ")}`)] : [];
    return {
      detail: `${plural(total, "row")} × ${plural(columns.length, "column")}`,
      body: indent([paint("bold", names), paint("dim", types), ...lines, ...more].join("\n")),
    };
  };

  /** What to add to a direct payload's line, and what to show below it. */
  const view = async (
    type: string,
    bytes: Uint8Array,
    width: number,
  ): Promise<{ detail?: string; body?: string }> => {
    if (type === "text") return { body: bytes.length > 0 ? textView(toText(bytes), TEXT_LINES, width) : "" };
    if (type === "dictionary") {
      const lines = prettyJson(toText(bytes), width, paint).split("\n");
      return { body: excerpt(lines.slice(0, JSON_LINES), lines.length) };
    }
    if (type === "table") return await tableView(bytes, width);
    const { contentType } = await identify(bytes);
    if (type !== "image") {
      const text = textIn(bytes);
      return { detail: contentType, body: text && textView(text, PREVIEW_ROWS, width) };
    }
    const picture = stdout.terminal ? inlineImage(bytes, program.env) : undefined;
    return {
      detail: [contentType, imageSize(bytes)?.join("×")].filter(Boolean).join(" "),
      body: picture && `${INDENT}${picture}\n`,
    };
  };

  const describe = async (
    opened: OpenMessage,
    payload: DecodedPayload,
    width: number,
  ): Promise<string> => {
    const { dataname, payload_type: type, size, url, wrapped } = payload;
    const path = opened.pathOf(payload);
    const isAtHand = url === undefined && (!wrapped || size! <= UNWRAPPED_BYTES);
    const bytes = isAtHand ? await collect(opened.open(payload)) : undefined;
    const { detail, body = "" } = !bytes
      ? {}
      : await view(type, bytes, width - INDENT.length).catch((error) => {
        if (!isKind(error, "data")) throw error;
        program.fail(within(`payload ${quote(dataname)}`, error));
        return { detail: "unreadable", body: "" };
      });
    const facts = [short(type, 16), size === undefined ? "" : formatSize(size), detail, ...wrapped?.by ?? []]
      .filter(Boolean).join(
        ", ",
      );
    const name = short(dataname || '""', 40);
    const link = expiryOf(payload) <= Date.now() ? "expired link" : "link";
    return `  ${paint("cyan", name)}  ${paint("dim", short(facts, width - widthOf(name) - 4))}\n${body}` +
      (url ? `${INDENT}${paint("dim", link)} ${escapeLine(url)}\n` : "") +
      (path ? `${INDENT}${paint("dim", "saved")} ${escapeLine(path)}\n` : "");
  };

  return async (opened, output) => {
    const width = terminalWidth();
    let text = header(opened, width);
    for (const payload of opened.payloads) text += await describe(opened, payload, width);
    output.write(`${text}\n`);
  };
}

/** Levels beyond which indentation stops growing, so that deep nesting cannot multiply the output. */
const DEEPEST = 20;
/** Characters of one string that are shown. */
const LONGEST = 1000;

/** Colours JSON with every digit kept: on one line if that fits `width`, and otherwise indented. */
function prettyJson(text: string, width: number, paint: Paint): string {
  compactJson(text);
  const tokens: string[] = [];
  eachToken(
    text.replace(/^\uFEFF/, ""),
    (token) => tokens.push(escapeLine(token.length > LONGEST ? `${token.slice(0, LONGEST)}…` : token)),
  );
  const oneLine = tokens.length < width &&
    widthOf(tokens.join("")) + tokens.filter((t) => t === "," || t === ":").length <= width;
  let depth = 0;
  const newline = (): string => oneLine ? "" : `\n${"  ".repeat(Math.min(depth, DEEPEST))}`;
  const opens = (token: string): boolean => token === "{" || token === "[";
  const closes = (token: string): boolean => token === "}" || token === "]";
  return tokens.map((token, index) => {
    if (opens(token) && !closes(tokens[index + 1])) {
      depth++;
      return token + newline();
    }
    if (closes(token) && !opens(tokens[index - 1])) {
      depth--;
      return newline() + token;
    }
    if (opens(token) || closes(token)) return token;
    if (token === ",") return `,${newline() || " "}`;
    if (token === ":") return ": ";
    if (token.startsWith('"')) return paint(tokens[index + 1] === ":" ? "blue" : "green", token);
    return paint(token === "null" ? "dim" : "yellow", token);
  }).join("");
}

/** Width and height of a PNG, GIF, JPEG, BMP or WebP, or undefined for anything else. */
export function imageSize(bytes: Uint8Array): [width: number, height: number] | undefined {
  const view = viewOf(bytes);
  const little = (at: number, bits: number, shift = 0): number =>
    (view.getUint32(at, true) >>> shift) % 2 ** bits;
  try {
    if (hasPrefix(bytes, "\x89PNG")) return [view.getUint32(16), view.getUint32(20)];
    if (hasPrefix(bytes, "GIF8")) return [little(6, 16), little(6, 16, 16)];
    if (hasPrefix(bytes, "BM")) return [view.getInt32(18, true), Math.abs(view.getInt32(22, true))];
    if (hasPrefix(bytes, "WEBPVP8 ", 8)) return [little(26, 14), little(26, 14, 16)];
    if (hasPrefix(bytes, "WEBPVP8L", 8)) return [little(21, 14) + 1, little(21, 14, 14) + 1];
    if (hasPrefix(bytes, "WEBPVP8X", 8)) return [little(24, 24) + 1, little(26, 24, 8) + 1];
    if (!hasPrefix(bytes, "\xFF\xD8")) return undefined;
    for (let at = 2; bytes[at] === 0xff; at += 2 + view.getUint16(at + 2)) {
      const isFrame = bytes[at + 1] >> 4 === 0xc && ![0xc4, 0xc8, 0xcc].includes(bytes[at + 1]);
      if (isFrame) return [view.getUint16(at + 7), view.getUint16(at + 5)];
    }
  } catch {
    // The header is cut short.
  }
}

/** The escape sequences that draw an image, or undefined if this terminal has none for it. */
function inlineImage(bytes: Uint8Array, env: Environment): string | undefined {
  const size = imageSize(bytes);
  if (!size || env("TMUX")) return undefined;
  // Base64 holds nothing that could end the sequence early.
  const data = toBase64(bytes);
  const rows = Math.min(16, Math.ceil(size[1] / 16));
  if (["iTerm.app", "WezTerm"].includes(env("TERM_PROGRAM") ?? "")) {
    return `\x1b]1337;File=inline=1;size=${bytes.length};height=${rows}:${data}\x07`;
  }
  if (!/kitty|ghostty/.test(env("TERM") ?? "") || !hasPrefix(bytes, "\x89PNG")) return undefined;
  return data.match(/.{1,4096}/g)!.map((piece, index, all) =>
    `\x1b_G${index === 0 ? `a=T,f=100,q=2,r=${rows},` : ""}m=${index < all.length - 1 ? 1 : 0};${piece}\x1b\\`
  ).join("");
}
