// The table code without a process around it, for tests that try very many inputs.
import { Buffer } from "node:buffer";
import { collect } from "../../src/common/bytes.ts";
import { exportTable, previewTable } from "../../src/table/export.ts";
import { importTable } from "../../src/table/import.ts";
import { cut } from "./data.ts";

/** A file's bytes as Arrow, fed in chunks of these lengths, with what was said about it. */
export async function toArrow(input, { lengths = [65_536], columns = {}, ...options } = {}) {
  const bytes = Buffer.from(input);
  const said = [];
  const reporter = { warn: (text) => said.push(String(text)), notice: (text) => said.push(String(text)) };
  const source = { repeatable: true, open: () => cut(bytes, lengths) };
  const stream = await importTable(source, {
    ...options,
    columns: new Map(Object.entries(columns)),
    reporter,
    keep() {},
  });
  return { arrow: await collect(stream.open()), said: said.join("\n") };
}

const QUIET = { warn() {}, notice() {} };

export async function fromArrow(arrow, format, { lengths = [65_536], ...options } = {}) {
  const chunks = exportTable(cut(arrow, lengths), {
    format,
    formulaGuard: false,
    maxSize: 1e9,
    reporter: QUIET,
    ...options,
  });
  return Buffer.from(await collect(chunks));
}

/** A file's types on one line, its rows as NDJSON, and what was said about it. */
export async function read(input, options) {
  const { arrow, said } = await toArrow(input, options);
  const { columns } = await previewTable(arrow, 0, QUIET);
  return {
    types: columns.map(({ name, type }) => `${name}:${type}`).join(" "),
    rows: String(await fromArrow(arrow, "ndjson")),
    said,
  };
}
