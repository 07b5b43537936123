// What a workbook's sheets share: their list, the date system, number formats and strings.
import { isDateFormat } from "numfmt";
import { concat, toBytes, toText } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import type { Text } from "../../common/phrase.ts";
import { Spool } from "../../os/spool.ts";
import { badTable, byLibrary, UNPACK_FIRST } from "../checks.ts";
import { type Archive, DAMAGED } from "./archive.ts";

/**
 * What a format shows a number as. Dates and times are stored as numbers of days, so only a cell's format tells them
 * from other numbers. A `duration` has hours beyond 24.
 */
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
function shownAs(id: number, code: string | undefined): Shown {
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

/** A workbook's table of contents. */
export interface Book {
  /** Its worksheets in order, without chart sheets. */
  sheets: { name: string; path: string; hidden: boolean }[];
  /** Days count from 1904, not 1900. */
  from1904: boolean;
  /** The part with its styles. */
  styles?: string;
  /** The part with its shared strings. */
  strings?: string;
}

/** The error for another kind of file. */
export function notXlsx(what: string, hint: Text = "Save the sheet as .xlsx or CSV."): Error {
  return badTable(`it is ${what}, which is not read as a table`, hint);
}

/** The parts that a part refers to, with the last word of each one's type. */
async function relationsOf(
  archive: Archive,
  part: string,
): Promise<{ id?: string; type?: string; path: string }[]> {
  const relations: Awaited<ReturnType<typeof relationsOf>> = [];
  const list = part.replace(/[^/]*$/, "_rels/$&.rels");
  if (!archive.has(list)) return relations;
  await archive.read(list, {
    open(name, { Id, Type, Target, TargetMode }): void {
      if (name !== "Relationship" || !Target || TargetMode === "External") return;
      const path = byLibrary(
        DAMAGED,
        () => decodeURIComponent(new URL(Target, `file:///${part}`).pathname.slice(1)),
      );
      relations.push({ id: Id, type: Type?.split("/").at(-1), path });
    },
  });
  return relations;
}

/** Reads the table of contents, and refuses any other zip file. */
export async function readBook(archive: Archive): Promise<Book> {
  const main = (await relationsOf(archive, "")).find(({ type }) => type === "officeDocument")?.path;
  if (archive.has("content.xml") && archive.has("mimetype")) throw notXlsx("an OpenDocument file (.ods)");
  if (main?.endsWith(".bin")) throw notXlsx("an .xlsb workbook");
  if (!main) throw notXlsx("a zip archive", UNPACK_FIRST);
  const relations = await relationsOf(archive, main);
  const pathOf = (wanted: string): string | undefined => relations.find(({ type }) => type === wanted)?.path;
  const book: Book = {
    sheets: [],
    from1904: false,
    styles: pathOf("styles"),
    strings: pathOf("sharedStrings"),
  };
  await archive.read(main, {
    open(name, attributes): void {
      if (name === "workbookPr") book.from1904 ||= ["1", "true"].includes(attributes.date1904 ?? "");
      if (name !== "sheet") return;
      const id = Object.entries(attributes).find(([key]) => key.endsWith(":id"))?.[1];
      const part = relations.find((relation) => relation.id === id);
      if (!part) throw new Error("a sheet is missing");
      const hidden = (attributes.state ?? "visible") !== "visible";
      if (part.type === "worksheet") {
        book.sheets.push({ name: attributes.name ?? "", path: part.path, hidden });
      }
    },
  });
  if (book.sheets.length === 0) throw notXlsx("an Office document without a worksheet");
  return book;
}

/** How each cell style shows a number. */
export async function readStyles(archive: Archive, path: string | undefined): Promise<Shown[]> {
  const codes = new Map<number, string | undefined>();
  const formats: number[] = [];
  let list = "";
  if (path) {
    await archive.read(path, {
      open(name, { numFmtId = "0", formatCode }): void {
        if (["numFmts", "cellXfs", "cellStyleXfs", "dxfs"].includes(name)) list = name;
        if (name === "numFmt" && list === "numFmts") codes.set(+numFmtId, formatCode);
        if (name === "xf" && list === "cellXfs") formats.push(+numFmtId);
      },
    });
  }
  const shown = new Map([...new Set(formats)].map((id) => [id, shownAs(id, codes.get(id))]));
  return formats.map((id) => shown.get(id)!);
}

/** Undoes `_x000D_`, the workbook's escape for what XML cannot hold. */
export function unescaped(text: string): string {
  return text.replace(/_x([\dA-Fa-f]{4})_/g, (_, code) => String.fromCharCode(parseInt(code, 16)));
}

/** The strings that cells refer to by number. When they are many, they are in a temporary file. */
export class SharedStrings {
  #spool = new Spool(32 * MiB);
  #offsets = [0];

  /** Reads them, joining the runs of rich text and leaving out phonetic guides. */
  async read(archive: Archive, path: string): Promise<void> {
    const pieces: Uint8Array[] = [];
    let text = "";
    let inText = false;
    let phonetic = false;
    await archive.read(path, {
      open(name): void {
        phonetic ||= name === "rPh";
        inText = name === "t" && !phonetic;
      },
      text(more): void {
        if (inText) text += more;
      },
      close: (name) => {
        inText = false;
        if (name === "rPh") phonetic = false;
        if (name !== "si") return;
        pieces.push(toBytes(unescaped(text)));
        this.#offsets.push(this.#offsets.at(-1)! + pieces.at(-1)!.length);
        text = "";
      },
      flush: () => this.#spool.write(concat(pieces.splice(0))),
    });
  }

  /** The string with this number. */
  at(index: number): string {
    if (this.#offsets[index] === undefined || index + 1 >= this.#offsets.length) {
      throw new Error("a cell refers to a string that is missing");
    }
    return toText(this.#spool.slice(this.#offsets[index], this.#offsets[index + 1]));
  }

  /** Frees the memory or the file. */
  [Symbol.dispose](): void {
    this.#spool.close();
  }
}
