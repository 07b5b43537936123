// `table`: all messages as one table.
import { type Body, chunksOf, collect, collectUpTo, toBytes, toText } from "../../../common/bytes.ts";
import { BridgeError, isKind, Permanent, quote, within } from "../../../common/errors.ts";
import { stringifyJson } from "../../../common/json.ts";
import { LIMITS } from "../../../common/limits.ts";
import { plural } from "../../../common/units.ts";
import { Fatal } from "../../../core/consume.ts";
import { mayBeDictionary } from "../../../core/selection.ts";
import type { OpenMessage } from "../../../core/open_message.ts";
import { originRecord } from "../../../core/record.ts";
import type { DecodedPayload } from "../../../envelope/decode.ts";
import { cutTo } from "../../../store/resume.ts";
import { Rows } from "../../../table/gathered.ts";
import { parseColumns } from "../../../table/inference/column_types.ts";
import { splitJson } from "../../../table/json/splitter.ts";
import type { TableOutput } from "../../flags/groups/receiving.ts";
import { ORIGIN_COLUMNS } from "../../flags/groups/tables.ts";
import type { Program } from "../../process/program.ts";
import { type Format, tableWriter, writeData } from "./format.ts";
import { payloadJson } from "./json.ts";

const NO_ROWS = "they come from a table, a JSON object or a list of objects";

/** One table on its way to stdout. */
export interface TableFormat {
  /** Takes a message's rows. */
  add: Format;
  /** Set if nothing is written until this is called. */
  finish?(): Promise<void>;
  /** Says how many messages had no rows. */
  ended(): void;
}

/** The JSON of a dictionary on one line, or undefined for a plain message that is no JSON. */
function lineOf(payload: DecodedPayload, bytes: Uint8Array): string | undefined {
  try {
    const { json, hadNonFinite } = payloadJson("dictionary", bytes);
    // The rows' reader takes NaN as it stands, but not a line break.
    return hadNonFinite ? toText(bytes).replace(/^\uFEFF|[\r\n]/g, " ").trim() : json;
  } catch (error) {
    if (payload.payload_type === "dictionary" || !isKind(error, "data")) throw error;
  }
}

/** The JSON of each row in a value: an object is one, a list of objects has several, and anything else has none. */
async function objectsIn(json: string): Promise<string[]> {
  if (json.startsWith("{")) return [json];
  if (!json.startsWith("[")) return [];
  const batches = await Array.fromAsync(splitJson(chunksOf(toBytes(json)), false));
  const items = batches.flat().map(({ bytes }) => toText(bytes));
  return items.every((item) => item.startsWith("{")) ? items : [];
}

async function addPayload(
  rows: Rows,
  opened: OpenMessage,
  payload: DecodedPayload,
  program: Program,
): Promise<void> {
  if (payload.payload_type === "table") return await rows.addTable(opened.body(payload), program.stderr);
  if (!mayBeDictionary(opened.received, payload)) return;
  const bytes = await collectUpTo(opened.body(payload), LIMITS.lineBytes);
  if (!bytes) throw new BridgeError("data", "it is too long for a row");
  const json = lineOf(payload, bytes);
  if (json === undefined) return;
  for (const object of await objectsIn(json)) rows.addObject(object);
}

/** All of a message's rows, so that one which fails half way adds none. */
async function rowsOf(opened: OpenMessage, added: readonly string[], program: Program): Promise<Rows> {
  const origin = added.length > 0 ? originRecord(opened.received.message, opened.subject) : {};
  const rows = new Rows(added.map((name) => `"${name}":${stringifyJson(origin[name] ?? null)}`));
  for (const payload of opened.available) {
    try {
      await addPayload(rows, opened, payload, program);
    } catch (error) {
      rows[Symbol.dispose]();
      throw within(`payload ${quote(payload.dataname)}`, error);
    }
  }
  return rows;
}

/** `endless` says that only a signal will end the source. Text is then written as it comes. */
export function tableFormat(tables: TableOutput, endless: boolean, program: Program): TableFormat {
  const { stdout, stderr } = program;
  const convert = tableWriter({ ...tables, maxSize: Infinity }, program);
  const originTypes = tables.with.map((name) => `${name}=${ORIGIN_COLUMNS[name]}`);
  const reading = { types: parseColumns([...originTypes, ...tables.columns]), nulls: tables.nulls };
  const render = async (rows: Rows, first: readonly string[]): Promise<Body> => {
    const arrow = await rows.toArrow([...tables.with, ...first], reading, stderr);
    return tables.format === "arrow" ? arrow : convert(arrow);
  };
  let rowless = 0;
  const taking = (take: (rows: Rows, opened: OpenMessage) => Promise<void>): Format => async (opened) => {
    using rows = await rowsOf(opened, tables.with, program);
    const taken = tables.with.find((name) => rows.columns.has(name));
    // The message is not at fault, so a durable hands it back.
    if (taken) {
      throw new Fatal("data", `it has a column ${quote(taken)} of its own, so --with cannot add one`);
    }
    if (rows.count === 0) {
      if (opened.received.message.lease) throw new Permanent("data", `it has no rows: ${NO_ROWS}`);
      rowless++;
    }
    await take(rows, opened);
  };
  const ended = (): void => {
    if (rowless > 0) stderr.notice(`${plural(rowless, "message")} had no rows: ${NO_ROWS}`);
  };

  if (endless && tables.format !== "arrow" && tables.format !== "parquet") {
    const live = new LiveTable(tables.format !== "ndjson", render);
    return {
      add: taking(async (rows, opened) => await writeData(stdout, await live.next(rows, opened))),
      ended,
    };
  }
  if (endless) {
    stderr.notice(`the ${tables.format} table is written at the end: at Ctrl-C, or with --count or --wait`);
  }
  const all = new Rows();
  return {
    add: taking((rows) => all.append(rows)),
    async finish(): Promise<void> {
      using gathered = all;
      if (gathered.columns.size === 0 && tables.format !== "arrow") {
        return stderr.warn("the table has no columns, so nothing is written");
      }
      await writeData(stdout, await render(gathered, []));
      await stdout.flush();
    },
    ended,
  };
}

/** CSV, TSV or NDJSON that is written a message at a time. */
class LiveTable {
  #hasHeader: boolean;
  #render: (rows: Rows, first: readonly string[]) => Promise<Body>;
  #columns: string[] = [];
  #headerBytes: number | undefined;

  constructor(hasHeader: boolean, render: (rows: Rows, first: readonly string[]) => Promise<Body>) {
    this.#hasHeader = hasHeader;
    this.#render = render;
  }

  /** What to write for these rows. */
  async next(rows: Rows, { received }: OpenMessage): Promise<Body> {
    if (rows.count === 0 || this.#columns.length + rows.columns.size === 0) return new Uint8Array(0);
    const added = [...rows.columns.keys()].filter((name) => !this.#columns.includes(name));
    if (this.#headerBytes !== undefined && added.length > 0) {
      // The message is not at fault, so a durable hands it back.
      const Failure = received.message.lease ? Fatal : BridgeError;
      throw new Failure("data", `its column ${quote(added[0])} is not in the header that has been written`, {
        hint:
          "With --count or --wait the table is written at the end, with every column. Or use --table-format ndjson.",
      });
    }
    this.#columns.push(...added);
    const body = await this.#render(rows, this.#columns);
    if (!this.#hasHeader) return body;
    if (this.#headerBytes !== undefined) return cutTo({ start: this.#headerBytes }, chunksOf(body), 0);
    using none = new Rows();
    this.#headerBytes = (await collect(await this.#render(none, this.#columns))).length;
    return body;
  }
}
