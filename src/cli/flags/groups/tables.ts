import { quote, usage } from "../../../common/errors.ts";
import type { ImportOptions } from "../../../table/import.ts";
import type { Arguments, Flag } from "../arguments.ts";
import type { FlagGroup, Invocation } from "../command.ts";

const COLUMN: Flag = {
  name: "column",
  value: "NAME=TYPE",
  help: "A column's type: bool, int64, float64, decimal, date32, date-dmy, date-mdy, timestamp or utf8",
};

/** The same flags for the rows that are received, in a command that sends no table. */
export const ONE_TABLE: FlagGroup = {
  title: "With --format table",
  flags: [COLUMN, { name: "null", value: "TEXT", help: "This cell is null in every column; repeatable" }],
  unused: [
    {
      flags: ["column", "null"],
      why: ({ args }) => args.text("format") !== "table" && "without --format table",
    },
  ],
};

/** What `--with` can add to each row, and its type. */
export const ORIGIN_COLUMNS: Record<string, string> = {
  subject: "utf8",
  seq: "int64",
  stored_at: "timestamp",
};

/** The columns that `--with` names. */
export function readOriginColumns(args: Arguments): string[] {
  const names = args.all("with").flatMap((list) => list.split(",")).map((name) => name.trim());
  const unknown = names.find((name) => !Object.hasOwn(ORIGIN_COLUMNS, name));
  if (unknown === undefined) return [...new Set(names)];
  throw usage(`--with takes any of ${Object.keys(ORIGIN_COLUMNS).join(", ")}, not ${quote(unknown)}`);
}

/** `TextDecoder`'s own name for the `--encoding`, if one is given. */
export function readEncoding(args: Arguments): string | undefined {
  const label = args.text("encoding");
  try {
    return label === undefined ? undefined : new TextDecoder(label).encoding;
  } catch {
    throw usage(`unknown encoding ${quote(label!)}`, "Use a name such as windows-1252 or shift_jis.");
  }
}

/** True if some payload is sent as a table. */
export function sendsTable(args: Arguments): boolean {
  return args.has("table") || args.all("type").some((type) => /(?:^|=)table$/.test(type));
}

/** True if some payload is decoded as text: stdin, or a file with the type of a text or a dictionary. */
function readsText({ args, hasLastOperand }: Invocation): boolean {
  if (!hasLastOperand && !args.hasAny("text", "dict", "file")) return true;
  return args.all("type").some((type) => /(?:^|=)(?:text|dictionary|json)$/.test(type));
}

function withoutTable({ args }: Invocation): string | false {
  return !sendsTable(args) && "without --table or --type table";
}

/** What overrides the guesses when a table is read. */
export const TABLE_INPUT: FlagGroup = {
  title: "Table input",
  flags: [
    { name: "delimiter", value: "CHAR", help: "The character between cells, or tab; guessed if unset" },
    {
      name: "encoding",
      value: "NAME",
      help:
        "Of a table, a text, a dictionary or lines with no byte-order mark, such as windows-1252; UTF-8 if unset",
    },
    { name: "no-header", help: "The first row is data, and the columns are column_1, column_2 and so on" },
    {
      name: "skip-rows",
      value: "N",
      help: "Lines above the header, which may then look like data; a title is guessed if unset",
    },
    { name: "no-quotes", help: "A quote is an ordinary character" },
    {
      name: "null",
      value: "TEXT",
      help: "This cell is null in every column, and no marker such as NA is guessed; repeatable",
    },
    {
      name: "keep-empty",
      help: "A blank row is a row of nulls; with pub --lines, an empty line is a message",
    },
    { name: "sheet", value: "NAME", help: "Which sheet of a workbook; the first if unset" },
    COLUMN,
  ],
  unused: [
    { flags: ["delimiter", "no-header", "skip-rows", "no-quotes", "sheet"], why: withoutTable },
    { flags: ["encoding"], why: (line) => !readsText(line) && withoutTable(line) },
    { flags: ["keep-empty"], why: (line) => !line.args.has("lines") && withoutTable(line) },
    { flags: ["column", "null"], why: (line) => line.args.text("format") !== "table" && withoutTable(line) },
  ],
};

export type TableOptions = Omit<ImportOptions, "keep" | "reporter" | "fileName">;

function character(text: string): string | undefined {
  if (/^(?:tab|\\t)$/i.test(text)) return "\t";
  return /^[\t\x20\x21\x23-\x7e]$/.test(text) ? text : undefined;
}

/** This loads the table code, which knows the types' names. */
export async function readTableOptions(args: Arguments): Promise<TableOptions> {
  const { parseColumns } = await import("../../../table/inference/column_types.ts");
  return {
    delimiter: args.parsed("delimiter", character, "one ASCII character, or tab"),
    encoding: readEncoding(args),
    noHeader: args.has("no-header"),
    skipRows: args.integer("skip-rows", 0),
    noQuotes: args.has("no-quotes"),
    nulls: args.has("null") ? args.all("null") : undefined,
    keepEmpty: args.has("keep-empty"),
    sheet: args.text("sheet"),
    maxSize: args.size("max-size"),
    columns: parseColumns(args.all("column")),
  };
}
