// The first pass over a text table: each column's type, judged on all of its rows.
import { toText } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import { badTable } from "../checks.ts";
import type { Block, TextTable } from "./block.ts";
import { CAN, judgeNumber, SHOWS } from "./cell_numbers.ts";
import { IsoTime, judgeOrderedDate } from "./cell_times.ts";

/** What each type that the user may name demands of every cell. */
const FORCED = {
  bool: CAN.bool,
  int64: CAN.forcedInt,
  float64: CAN.forcedFloat,
  date32: CAN.date,
  "date-dmy": CAN.dayFirst,
  "date-mdy": CAN.monthFirst,
  timestamp: CAN.localTime | CAN.zonedTime,
  utf8: 0,
} as const;

/** A column's type. */
export type TypeName = keyof typeof FORCED;

/** A column, and how to read its cells. */
export interface Column {
  /** Its name. */
  name: string;
  /** Its type. */
  type: TypeName;
  /** For a timestamp, its digits after the second: 0, 3, 6 or 9. */
  digits: number;
  /** For a timestamp, whether it is in UTC. */
  zoned: boolean;
}

const ALIASES: Record<string, TypeName> = {
  boolean: "bool",
  int: "int64",
  float: "float64",
  date: "date32",
  text: "utf8",
  string: "utf8",
};
const NUMBERS = CAN.bool | CAN.forcedInt | CAN.forcedFloat;
const TIMES = CAN.localTime | CAN.zonedTime;
const ORDERED = CAN.dayFirst | CAN.monthFirst;

/** Reads the type in `--column NAME=TYPE`. */
export function parseTypeName(text: string): TypeName {
  const name = text.toLowerCase();
  const type = Object.hasOwn(ALIASES, name) ? ALIASES[name] : name;
  if (Object.hasOwn(FORCED, type)) return type as TypeName;
  throw new BridgeError(
    "usage",
    `a column's type is one of ${Object.keys(FORCED).join(", ")}, not ${quote(text)}`,
  );
}

/** Narrows a column's verdict by one block. Gives the row at which `demanded` fails, or else -1. */
function judgeBlock(
  { bytes, rows, width, bounds, quoted }: Block,
  column: number,
  verdicts: number[],
  demanded: number | undefined,
): number {
  const time = new IsoTime();
  let verdict = verdicts[column];
  for (let row = 0, cell = column; row < rows && verdict & CAN.anything; row++, cell += width) {
    const start = bounds[2 * cell];
    const end = bounds[2 * cell + 1];
    if (start < 0) continue;
    // A JSON string is never a number by itself, though it may be a time.
    const literal = demanded !== undefined || !quoted?.[cell];
    let found = literal && verdict & NUMBERS && start < end ? judgeNumber(bytes, start, end) : 0;
    if (found === 0 && verdict & TIMES) found = time.read(bytes, start, end);
    if (found === 0 && literal && verdict & ORDERED) found = judgeOrderedDate(bytes, start, end);
    verdict = (verdict & (found | ~CAN.anything)) | (found & ~CAN.anything) | SHOWS.value;
    if (verdict & SHOWS.nanoseconds && !(verdict & CAN.nanoseconds)) verdict &= ~TIMES;
    if (demanded && !(verdict & demanded)) return row;
  }
  verdicts[column] = verdict;
  return -1;
}

function typeFor(name: string, verdict: number, delimiter: string | undefined, reporter: Reporter): TypeName {
  const guess = (type: TypeName, said: string, flag: string): TypeName => {
    reporter.warn(`column ${quote(name)} ${said}; --column ${flag} overrides this`);
    return type;
  };
  if (!(verdict & SHOWS.value)) return "utf8";
  if (verdict & CAN.bool) return "bool";
  if (verdict & CAN.int) return "int64";
  if (verdict & CAN.float) return "float64";
  if (verdict & CAN.commaFloat) {
    return verdict & SHOWS.decimalComma || delimiter === ";"
      ? guess("float64", "was read with decimal commas", "NAME=utf8")
      : guess("utf8", "stays text, since its commas could mark decimals or thousands", "NAME=float64");
  }
  if (verdict & CAN.date) return "date32";
  if (verdict & TIMES) return "timestamp";
  if ((verdict & ORDERED) === ORDERED) {
    return guess(
      "utf8",
      "stays text, since its dates could be day-first or month-first",
      "NAME=date-dmy or date-mdy",
    );
  }
  if (verdict & CAN.dayFirst) return guess("date-dmy", "was read as day-first dates", "NAME=utf8");
  return verdict & CAN.monthFirst ? guess("date-mdy", "was read as month-first dates", "NAME=utf8") : "utf8";
}

/** Reads the whole table, which also shows up any fault in it before a byte is sent. */
export async function judgeColumns(
  table: TextTable,
  forced: ReadonlyMap<string, TypeName>,
  reporter: Reporter,
): Promise<Column[]> {
  const verdicts: number[] = [];
  for await (const block of table.blocks()) {
    for (let column = 0; column < block.width; column++) {
      const name = table.names[column];
      const type = forced.get(name);
      verdicts[column] ??= type === "utf8" ? 0 : CAN.anything;
      const row = judgeBlock(block, column, verdicts, type && FORCED[type]);
      if (row < 0) continue;
      const at = 2 * (row * block.width + column);
      const text = toText(block.bytes.subarray(block.bounds[at], block.bounds[at + 1]));
      throw badTable(
        `${table.unit} ${block.lines[row]}: ${quote(text, 40)} does not fit column ${quote(name)} as ${type}`,
      );
    }
  }
  return table.names.map((name, column) => {
    const verdict = verdicts[column] ?? 0;
    const digits = verdict & SHOWS.nanoseconds
      ? 9
      : verdict & SHOWS.microseconds
      ? 6
      : verdict & SHOWS.milliseconds
      ? 3
      : 0;
    const type = forced.get(name) ?? typeFor(name, verdict, table.delimiter, reporter);
    return { name, type, digits, zoned: (verdict & TIMES) === CAN.zonedTime };
  });
}
