import { quote, usage } from "../../../common/errors.ts";
import type { ImportOptions } from "../../../table/import.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup } from "../flag.ts";

/** What overrides the guesses when a table is read. */
export const TABLE_INPUT: FlagGroup = {
  title: "Table input",
  flags: [
    { name: "delimiter", value: "CHAR", help: "The character between cells, or tab; guessed if unset" },
    { name: "encoding", value: "NAME", help: "Such as windows-1252 or shift_jis; guessed if unset" },
    { name: "no-header", help: "The first row is data, and the columns are column_1, column_2 and so on" },
    { name: "skip-rows", value: "N", help: "Lines above the header; a title is guessed if unset" },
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
    {
      name: "column",
      value: "NAME=TYPE",
      help: "A column's type: bool, int64, float64, decimal, date32, date-dmy, date-mdy, timestamp or utf8",
    },
  ],
};

export type TableOptions = Omit<ImportOptions, "keep" | "reporter" | "fileName">;

function character(text: string): string | undefined {
  if (/^(?:tab|\\t)$/i.test(text)) return "\t";
  return /^[\t\x20\x21\x23-\x7e]$/.test(text) ? text : undefined;
}

/** This loads the table code, which knows the types' names. */
export async function readTableOptions(args: Arguments): Promise<TableOptions> {
  const { parseTypeName } = await import("../../../table/inference/column_types.ts");
  const columns = args.all("column").map((entry) => {
    const cut = entry.lastIndexOf("=");
    if (cut < 0) throw usage(`--column takes NAME=TYPE, not ${quote(entry)}`);
    return [entry.slice(0, cut), parseTypeName(entry.slice(cut + 1))] as const;
  });
  return {
    delimiter: args.parsed("delimiter", character, "one ASCII character, or tab"),
    encoding: args.text("encoding"),
    noHeader: args.has("no-header"),
    skipRows: args.integer("skip-rows", 0),
    noQuotes: args.has("no-quotes"),
    nulls: args.has("null") ? args.all("null") : undefined,
    keepEmpty: args.has("keep-empty"),
    sheet: args.text("sheet"),
    maxSize: args.size("max-size"),
    columns: new Map(columns),
  };
}
