// A workbook stores dates and times as numbers of days. Only a cell's format tells them apart.
import { isDateFormat } from "numfmt";

/** What a format shows a number as. A `duration` has hours beyond 24. */
export type Shown = "number" | "date" | "datetime" | "time" | "duration";

const DAY_MS = 86_400_000;
const YEAR_10000_MS = Date.UTC(10_000, 0);

/** The built-in formats that are not for numbers, East Asian and Thai ones included. */
const BUILT_IN: [first: number, last: number, shown: Shown][] = [
  [14, 17, "date"],
  [18, 21, "time"],
  [22, 22, "datetime"],
  [27, 31, "date"],
  [32, 35, "time"],
  [36, 36, "date"],
  [45, 45, "time"],
  [46, 46, "duration"],
  [47, 47, "time"],
  [50, 58, "date"],
  [71, 74, "date"],
  [75, 76, "time"],
  [77, 77, "datetime"],
  [78, 78, "time"],
  [79, 79, "duration"],
  [80, 80, "time"],
  [81, 81, "date"],
];

/** What the format with this number, and this code if it is not built in, shows. */
export function shownAs(id: number, code: string | undefined): Shown {
  if (code === undefined) return BUILT_IN.find(([first, last]) => id >= first && id <= last)?.[2] ?? "number";
  if (!isDateFormat(code)) return "number";
  if (/\[(?:h+|m+|s+)\]/i.test(code)) return "duration";
  const letters = code.replace(/"[^"]*"|\\.|\[[^\]]*\]/g, "");
  if (!/[hs]/i.test(letters)) return "date";
  return /[yd]/i.test(letters) ? "datetime" : "time";
}

function clock(ms: number): string {
  const rest = new Date(Math.abs(ms) % 3_600_000).toISOString().slice(13, -1).replace(".000", "");
  return `${ms < 0 ? "-" : ""}${String(Math.floor(Math.abs(ms) / 3_600_000)).padStart(2, "0")}${rest}`;
}

/** A stored number as a cell's text: ISO 8601 to the millisecond, or the fewest digits that give it back. */
export function numberText(stored: string, shown: Shown, from1904: boolean): string {
  const value = Number(stored);
  if (!Number.isFinite(value)) throw new Error("a number's cell holds something else");
  const ms = Math.round(value * DAY_MS);
  // The 1900 system counts a 29 February 1900, which there never was.
  const epoch = from1904 ? Date.UTC(1904, 0) : Date.UTC(1899, 11, value >= 0 && value < 60 ? 31 : 30);
  if (shown === "number" || Math.abs(epoch + ms) >= YEAR_10000_MS || value < -693_593) {
    if (/^-?[1-9]\d{0,17}$/.test(stored)) return stored;
    return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
  }
  if (shown === "duration" || (shown === "time" && value < 1)) return clock(ms);
  const iso = new Date(epoch + ms).toISOString();
  const text = shown === "date" && ms % DAY_MS === 0
    ? iso.slice(0, 10)
    : iso.slice(0, -1).replace(".000", "");
  return !from1904 && Math.floor(value) === 60 ? text.replace("02-28", "02-29") : text;
}
