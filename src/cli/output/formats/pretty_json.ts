import { compactJson, eachToken } from "../../../common/json.ts";
import { escapeLine, type Paint } from "../../process/terminal.ts";
import { widthOf } from "../../process/width.ts";

/** Levels beyond which indentation stops growing, so that deep nesting cannot multiply the output. */
const DEEPEST = 20;
/** Characters of one string that are shown. */
const LONGEST = 1000;

/** Colours JSON with every digit kept: on one line if that fits `width`, and otherwise indented. */
export function prettyJson(text: string, width: number, paint: Paint): string {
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
