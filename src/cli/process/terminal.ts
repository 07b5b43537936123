// Keeping untrusted text from acting on a terminal, and colouring our own.

const ACTIVE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;
const SHORT_ESCAPES: Record<string, string> = { "\n": "\\n", "\t": "\\t" };

function escaped(char: string): string {
  return `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** Shows control and direction characters as JSON's escapes, except for line feeds and tabs. */
export function escapeText(text: string): string {
  return text.replaceAll("\r\n", "\n").replace(
    ACTIVE,
    (char) => char === "\n" || char === "\t" ? char : escaped(char),
  );
}

/** Does the same for text that must stay on one line. */
export function escapeLine(text: string): string {
  return text.replace(ACTIVE, (char) => SHORT_ESCAPES[char] ?? escaped(char));
}

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, blue: 34, cyan: 36 };

/** Wraps text in one style. */
export type Paint = (style: keyof typeof CODES, text: string) => string;

/** A {@link Paint} that colours, or one that leaves text as it is. */
export function painter(colour: boolean): Paint {
  return colour ? (style, text) => `\x1b[${CODES[style]}m${text}\x1b[0m` : (_, text) => text;
}

/** The terminal's width, or 80 where there is none. */
export function terminalWidth(): number {
  try {
    return Deno.consoleSize().columns || 80;
  } catch {
    return 80;
  }
}
