// From what a column's cells can be to its type, with a notice for each guess that could matter.
import { quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import { badTable } from "../checks.ts";
import { MISSING, NOT_A_NUMBER } from "./cells/markers.ts";
import { CAN, MARKED, SHOWS } from "./cells/numbers.ts";
import type { Column, TypeName } from "./column.ts";
import { type Findings, ORDERED, overflows, TIMES } from "./column_traits.ts";

/** What a table as a whole shows of how it writes numbers. */
export interface Marks {
  /** Some column has commas that can only be decimal marks, or points that can only group thousands. */
  comma: boolean;
  /** Some column has points that can only be decimal marks. */
  point: boolean;
  /** Its delimiter is the one that goes with decimal commas. */
  semicolons: boolean;
}

/** Weighs all columns. Only delimited text has a choice of marks. */
export function marksOf(verdicts: number[], delimiter: string | undefined): Marks {
  const semicolons = delimiter === ";";
  const any = (test: (verdict: number) => unknown): boolean => verdicts.some(test);
  const settles = SHOWS.decimalComma | (semicolons ? SHOWS.manyPoints : 0);
  return {
    comma: delimiter !== undefined && any((verdict) => verdict & CAN.commaFloat && verdict & settles),
    point: any((verdict) => verdict & CAN.float && !(verdict & CAN.commaFloat)),
    semicolons,
  };
}

/** A type, and if it is a guess, what to say of the column and which `--column` types would settle it. */
type Choice = [type: TypeName, said?: string, otherwise?: string];

const DECIMAL: Choice = ["decimal", "has more digits than a float keeps", "float64"];

/** What prints `1.200` as a decimal would print `35.000`, and not `35`. */
function looksGrouped(verdict: number): boolean {
  return Boolean(verdict & SHOWS.integer && verdict & SHOWS.lastZero && verdict & CAN.groupedInt);
}

/** For numbers whose every point stands before three digits. */
function groupedType(verdict: number, { comma, point, semicolons }: Marks): Choice {
  const fractional = verdict & SHOWS.long ? "decimal" : "float64";
  const type = verdict & CAN.groupedInt ? "int64" : fractional;
  const said = "was read with points that group thousands";
  if (!(verdict & CAN.float)) {
    // Without a comma or a semicolon, such cells are as likely to be versions or addresses.
    return comma || verdict & SHOWS.decimalComma ? [type, said, "utf8"] : ["utf8"];
  }
  if (comma && !point) return [type, said, "float64"];
  if (!comma && !point && !semicolons && looksGrouped(verdict)) {
    return ["float64", "was read with decimal points, though they may group thousands", "int64"];
  }
  if (!comma && (point || !semicolons)) return verdict & SHOWS.long ? DECIMAL : ["float64"];
  return ["utf8", "stays text, since its points could mark decimals or thousands", "float64 or int64"];
}

/** True if a column's marks group thousands. Beside `3.5`, that holds for the comma of `1,250` too. */
function hasThousandsMarks(verdict: number): boolean {
  if (verdict & SHOWS.marks) return true;
  return Boolean(verdict & SHOWS.comma && verdict & CAN.commaGrouped && !(verdict & CAN.commaFloat));
}

function guessType(verdict: number, marks: Marks): Choice {
  if (verdict & CAN.bool) return ["bool"];
  if (verdict & CAN.int) return ["int64"];
  if (verdict & CAN.commaFloat && verdict & SHOWS.pointGroup) return groupedType(verdict, marks);
  if (verdict & CAN.float) return verdict & SHOWS.long ? DECIMAL : ["float64"];
  if (verdict & CAN.commaFloat) {
    return verdict & SHOWS.decimalComma || (marks.semicolons && (marks.comma || !marks.point))
      ? [verdict & SHOWS.long ? "decimal" : "float64", "was read with decimal commas", "utf8"]
      : ["utf8", "stays text, since its commas could mark decimals or thousands", "float64 or int64"];
  }
  if (verdict & MARKED && hasThousandsMarks(verdict)) {
    return [
      "utf8",
      "stays text, since its numbers have thousands marks",
      verdict & CAN.markedInt ? "int64" : "float64",
    ];
  }
  if (verdict & CAN.spaceGrouped && verdict & SHOWS.decimalComma) {
    return ["utf8", "stays text, since it has both decimal points and decimal commas", "float64"];
  }
  if (verdict & CAN.date) return ["date32"];
  if (verdict & TIMES) {
    return overflows(verdict)
      ? ["utf8", "stays text, since a timestamp in nanoseconds reaches only from 1677 to 2262"]
      : ["timestamp"];
  }
  if ((verdict & ORDERED) === ORDERED) {
    return ["utf8", "stays text, since its dates could be day-first or month-first", "date-dmy or date-mdy"];
  }
  if (verdict & ORDERED && verdict & SHOWS.clock) {
    const type = verdict & CAN.dayFirst ? "date-dmy" : "date-mdy";
    return ["utf8", "stays text, since its times are not in ISO 8601", type];
  }
  if (verdict & CAN.dayFirst) return ["date-dmy", "was read as day-first dates", "utf8"];
  return verdict & CAN.monthFirst ? ["date-mdy", "was read as month-first dates", "utf8"] : ["utf8"];
}

function givenType(name: string, type: TypeName, verdict: number, marks: Marks): Choice {
  if (type === "int64" && verdict & SHOWS.value && !(verdict & (CAN.forcedInt | CAN.groupedInt))) {
    // Beside spaces, or in a table of decimal commas, `1,234` is no integer.
    const commas = verdict & CAN.commaGrouped && (verdict & SHOWS.marks || !marks.comma);
    if (commas || (verdict & CAN.spaceGrouped && verdict & SHOWS.marks && !(verdict & SHOWS.comma))) {
      return [type];
    }
    throw badTable(`column ${quote(name)} has decimal commas, and does not fit int64`);
  }
  if (!(verdict & (CAN.commaFloat | CAN.groupedInt) && verdict & SHOWS.pointGroup)) return [type];
  if (type !== "int64") {
    return verdict & CAN.float && marks.comma ? [type, "was read with decimal points", "int64"] : [type];
  }
  if (
    marks.comma || verdict & SHOWS.manyPoints || ((marks.semicolons || looksGrouped(verdict)) && !marks.point)
  ) return [type];
  throw badTable(`column ${quote(name)} has decimal points, and does not fit int64`);
}

function thousandsMarks(type: TypeName, verdict: number, given: boolean, marks: Marks): string {
  if (type === "utf8") return "";
  if (hasThousandsMarks(verdict) || (type === "int64" && !(verdict & (CAN.forcedInt | CAN.groupedInt)))) {
    return verdict & CAN.commaGrouped ? "," : " '’\u00a0\u202f";
  }
  const pointsGroup = type === "int64" || !(verdict & CAN.float) || (!given && marks.comma);
  const fits = type === "int64" ? CAN.groupedInt : CAN.commaFloat;
  return pointsGroup && verdict & fits && verdict & SHOWS.pointGroup ? "." : "";
}

function secondDigits(verdict: number): number {
  if (verdict & SHOWS.nanoseconds) return verdict & CAN.nanoseconds ? 9 : 6;
  if (verdict & SHOWS.microseconds) return 6;
  return verdict & SHOWS.milliseconds ? 3 : 0;
}

/** The notice for a column that only some words keep from having another type. */
export function staysText(name: string, word: string, place: string): Text {
  const remedy = /^-?inf|^nan$/i.test(word)
    ? phrase`a number, add ${option("column", "NAME=float64")}`
    : phrase`a missing value, add ${option("null", `'${word}'`)}`;
  return phrase`column ${quote(name)} stays text, and holds '${word}' in ${place}; if that is ${remedy}`;
}

/** Settles a column, except for a decimal's scale. Gives it with the notices that go with it. */
export function chooseColumn(
  name: string,
  { verdict, markers }: Findings,
  given: TypeName | undefined,
  marks: Marks,
  unit: string,
): [Column, notices: Text[]] {
  const hasNan = NOT_A_NUMBER.some((word) => markers.has(word));
  const numbers = verdict & (CAN.float | CAN.commaFloat);
  let choice: Choice = [hasNan ? "float64" : "utf8"];
  if (given) choice = givenType(name, given, verdict, marks);
  else if (verdict & SHOWS.value) choice = guessType(verdict, marks);
  let [type, said, otherwise] = choice;
  if (!given && type === "int64" && hasNan && numbers) type = "float64";
  let nulls = [...markers.keys()].filter((word) => type !== "float64" || !NOT_A_NUMBER.includes(word));

  const notices: Text[] = [];
  const keepsAsText = (word: string): boolean => {
    if (type !== "utf8") return !MISSING.includes(word);
    return word === "\\N" || !(verdict & SHOWS.value);
  };
  const unclear = nulls.find(keepsAsText);
  if (unclear) {
    type = "utf8";
    notices.push(staysText(name, unclear, `${unit} ${markers.get(unclear)}`));
  } else if (said) {
    const remedy = otherwise ? phrase`; ${option("column", `NAME=${otherwise}`)} overrides this` : "";
    notices.push(phrase`column ${quote(name)} ${said}${remedy}`);
  }
  if (type === "utf8") nulls = [];

  return [{
    name,
    type,
    digits: secondDigits(verdict),
    zoned: (verdict & TIMES) === CAN.zonedTime,
    hasClock: (type === "date-dmy" || type === "date-mdy") && Boolean(verdict & SHOWS.clock),
    nulls,
    thousands: thousandsMarks(type, verdict, given !== undefined, marks),
  }, notices];
}
