// From what a column's cells can be to its type, with a notice for each guess that could matter.
import { quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import { badTable } from "../checks.ts";
import { CAN, MARKED, SHOWS } from "./cells/numbers.ts";
import { MISSING, NOT_A_NUMBER } from "./cells/markers.ts";
import { type Findings, ORDERED, overflows, TIMES } from "./column_traits.ts";

/** Digits in a Decimal128. */
export const DECIMAL_DIGITS = 38;

/** What each type that the user may name demands of every cell. */
export const FORCED = {
  bool: CAN.bool,
  int64: CAN.forcedInt | CAN.groupedInt | CAN.markedInt,
  float64: CAN.forcedFloat | CAN.commaFloat | MARKED,
  decimal: CAN.forcedFloat | CAN.commaFloat | MARKED,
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
  /** For a timestamp, its digits after the second: 0, 3, 6 or 9. For a decimal, its scale. */
  digits: number;
  /** For a timestamp, whether it is in UTC. */
  zoned: boolean;
  /** For dates whose year comes last, whether any has a time of day, which makes them timestamps. */
  hasClock: boolean;
  /** The cells that are null, besides empty ones. */
  nulls: readonly string[];
  /** The characters that group its thousands, if any do. */
  thousands: string;
}

/** What a table as a whole shows of how it writes numbers. */
interface Marks {
  /** Some column has commas that can only be decimal marks, or points that can only group thousands. */
  comma: boolean;
  /** Some column has points that can only be decimal marks. */
  point: boolean;
  /** Its delimiter is the one that goes with decimal commas. */
  semicolons: boolean;
  /** It is delimited text, in which nothing but its look tells a code from a number. */
  delimited: boolean;
}

/** Weighs all columns. Only delimited text has a choice of marks. */
export function marksOf(allTraits: number[], delimiter: string | undefined): Marks {
  const semicolons = delimiter === ";";
  const any = (test: (traits: number) => unknown): boolean => allTraits.some(test);
  const settles = SHOWS.decimalComma | (semicolons ? SHOWS.manyPoints : 0);
  return {
    comma: delimiter !== undefined && any((traits) => traits & CAN.commaFloat && traits & settles),
    point: any((traits) => traits & CAN.float && !(traits & CAN.commaFloat)),
    semicolons,
    delimited: delimiter !== undefined,
  };
}

/** A type, and if it is a guess, what to say of the column and which `--column` types would settle it. */
type Choice = [type: TypeName, notice?: string, otherwise?: string];

const DECIMAL: Choice = ["decimal", "has more digits than a float keeps", "float64"];

/** True for a column with cells such as `1.200` and `35`. A program that meant decimals would write `35.000`. */
function looksGrouped(traits: number): boolean {
  return Boolean(traits & SHOWS.integer && traits & SHOWS.lastZero && traits & CAN.groupedInt);
}

/** For numbers whose every point stands before three digits. */
function groupedType(traits: number, { comma, point, semicolons, delimited }: Marks): Choice {
  const fractional = traits & SHOWS.long ? "decimal" : "float64";
  const type = traits & CAN.groupedInt ? "int64" : fractional;
  const notice = "was read with points that group thousands";
  if (!(traits & CAN.float)) {
    // Without a comma or a semicolon, such cells are as likely to be versions or addresses.
    return comma || traits & SHOWS.decimalComma ? [type, notice, "utf8"] : ["utf8"];
  }
  if (comma && !point) return [type, notice, "float64"];
  if (!comma && (point || !(semicolons || (delimited && looksGrouped(traits))))) {
    return traits & SHOWS.long ? DECIMAL : ["float64"];
  }
  return ["utf8", "stays text, since its points could mark decimals or thousands", "float64 or int64"];
}

/** True if a column's marks group thousands. Beside `3.5`, that holds for the comma of `1,250` too. */
function hasThousandsMarks(traits: number): boolean {
  if (traits & SHOWS.marks) return true;
  return Boolean(traits & SHOWS.comma && traits & CAN.commaGrouped && !(traits & CAN.commaFloat));
}

function guessType(traits: number, marks: Marks): Choice {
  if (traits & CAN.bool) return ["bool"];
  if (traits & CAN.int) return ["int64"];
  if (traits & CAN.commaFloat && traits & SHOWS.pointGroup) return groupedType(traits, marks);
  if (traits & CAN.float && marks.delimited && !(traits & (SHOWS.fraction | SHOWS.word))) {
    return ["utf8", "stays text, since its cells with an E could be codes or numbers", "float64"];
  }
  if (traits & CAN.float) return traits & SHOWS.long ? DECIMAL : ["float64"];
  if (traits & CAN.commaFloat) {
    return traits & SHOWS.decimalComma || (marks.semicolons && marks.comma)
      ? [traits & SHOWS.long ? "decimal" : "float64", "was read with decimal commas", "utf8"]
      : ["utf8", "stays text, since its commas could mark decimals or thousands", "float64 or int64"];
  }
  if (traits & MARKED && hasThousandsMarks(traits)) {
    return [
      "utf8",
      "stays text, since its numbers have thousands marks",
      traits & CAN.markedInt ? "int64" : "float64",
    ];
  }
  if (traits & CAN.spaceGrouped && traits & SHOWS.decimalComma) {
    return ["utf8", "stays text, since it has both decimal points and decimal commas", "float64"];
  }
  if (traits & CAN.date) return ["date32"];
  if (traits & TIMES) {
    return overflows(traits)
      ? ["utf8", "stays text, since a timestamp in nanoseconds reaches only from 1677 to 2262"]
      : ["timestamp"];
  }
  if ((traits & ORDERED) === ORDERED) {
    if (traits & SHOWS.clock) {
      return ["utf8", "stays text, since its times are not in ISO 8601", "date-dmy or date-mdy"];
    }
    return ["utf8", "stays text, since its dates could be day-first or month-first", "date-dmy or date-mdy"];
  }
  if (traits & ORDERED && traits & SHOWS.clock) {
    const type = traits & CAN.dayFirst ? "date-dmy" : "date-mdy";
    return ["utf8", "stays text, since its times are not in ISO 8601", type];
  }
  if (traits & CAN.dayFirst) return ["date-dmy", "was read as day-first dates", "utf8"];
  return traits & CAN.monthFirst ? ["date-mdy", "was read as month-first dates", "utf8"] : ["utf8"];
}

function givenType(name: string, type: TypeName, traits: number, marks: Marks): Choice {
  if (type === "int64" && traits & SHOWS.value && !(traits & (CAN.forcedInt | CAN.groupedInt))) {
    // Beside spaces, or in a table of decimal commas, `1,234` is no integer.
    const commas = traits & CAN.commaGrouped && (traits & SHOWS.marks || !marks.comma);
    if (commas || (traits & CAN.spaceGrouped && traits & SHOWS.marks && !(traits & SHOWS.comma))) {
      return [type];
    }
    throw badTable(`column ${quote(name)} has decimal commas, and does not fit int64`);
  }
  if (!(traits & (CAN.commaFloat | CAN.groupedInt) && traits & SHOWS.pointGroup)) return [type];
  if (type !== "int64") {
    return traits & CAN.float && marks.comma ? [type, "was read with decimal points", "int64"] : [type];
  }
  if (
    marks.comma || traits & SHOWS.manyPoints || ((marks.semicolons || looksGrouped(traits)) && !marks.point)
  ) return [type];
  throw badTable(`column ${quote(name)} has decimal points, and does not fit int64`);
}

function thousandsMarks(type: TypeName, traits: number, given: boolean, marks: Marks): string {
  if (type === "utf8") return "";
  if (hasThousandsMarks(traits) || (type === "int64" && !(traits & (CAN.forcedInt | CAN.groupedInt)))) {
    return traits & CAN.commaGrouped ? "," : " '’\u00a0\u202f";
  }
  const pointsGroup = type === "int64" || !(traits & CAN.float) || (!given && marks.comma);
  const fits = type === "int64" ? CAN.groupedInt : CAN.commaFloat;
  return pointsGroup && traits & fits && traits & SHOWS.pointGroup ? "." : "";
}

function secondDigits(traits: number): number {
  if (traits & SHOWS.nanoseconds) return traits & CAN.nanoseconds ? 9 : 6;
  if (traits & SHOWS.microseconds) return 6;
  return traits & SHOWS.milliseconds ? 3 : 0;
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
  { traits, markers }: Findings,
  given: TypeName | undefined,
  marks: Marks,
  unit: string,
): [Column, notices: Text[]] {
  const hasNan = NOT_A_NUMBER.some((word) => markers.has(word));
  const numbers = traits & (CAN.float | CAN.commaFloat);
  let choice: Choice = [hasNan ? "float64" : "utf8"];
  if (given) choice = givenType(name, given, traits, marks);
  else if (traits & SHOWS.value) choice = guessType(traits, marks);
  let [type, notice, otherwise] = choice;
  if (!given && type === "int64" && hasNan && numbers) type = "float64";
  let nulls = [...markers.keys()].filter((word) => type !== "float64" || !NOT_A_NUMBER.includes(word));

  const notices: Text[] = [];
  const keepsAsText = (word: string): boolean => {
    if (type !== "utf8") return !MISSING.includes(word);
    return word === "\\N" || !(traits & SHOWS.value);
  };
  const unclear = nulls.find(keepsAsText);
  if (unclear) {
    type = "utf8";
    notices.push(staysText(name, unclear, `${unit} ${markers.get(unclear)}`));
  } else if (notice) {
    const remedy = otherwise ? phrase`; ${option("column", `NAME=${otherwise}`)} overrides this` : "";
    notices.push(phrase`column ${quote(name)} ${notice}${remedy}`);
  }
  if (type === "utf8") nulls = [];

  return [{
    name,
    type,
    digits: secondDigits(traits),
    zoned: (traits & TIMES) === CAN.zonedTime,
    hasClock: (type === "date-dmy" || type === "date-mdy") && Boolean(traits & SHOWS.clock),
    nulls,
    thousands: thousandsMarks(type, traits, given !== undefined, marks),
  }, notices];
}
