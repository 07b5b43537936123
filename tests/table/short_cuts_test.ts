import assert from "node:assert/strict";
import { toBytes } from "../../src/common/bytes.ts";
import { CAN } from "../../src/table/inference/cells/numbers.ts";
import { chooseColumn, FORCED, marksOf } from "../../src/table/inference/column.ts";
import { scanBlock } from "../../src/table/inference/column_traits.ts";
import { CsvRows } from "../../src/table/csv/rows.ts";
import { fc, property } from "../support/property.ts";

const joined = (part, separator, most) =>
  fc.array(part, { maxLength: most, size: "max" }).map((parts) => parts.join(separator));
const mostly = (usual, odd) => fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...usual) }, odd);

/** Every row that a text has, or up to its error, with the number that the short cut passed. */
function rowsOf(text, delimiter, final, quoting, width) {
  const rows = new CsvRows(toBytes(text), delimiter.charCodeAt(0), 1, final, quoting);
  let [passed, count, blanks, error] = [0, 0, 0];
  try {
    for (; width && (passed += rows.plainRows(width)), rows.next() > 0; count++) blanks += rows.blank;
  } catch ({ message }) {
    error = message;
  }
  const { position, line, used, bounds } = rows;
  const state = {
    position,
    line,
    bounds: bounds.slice(0, used),
    rows: count + passed,
    blanks,
    error,
  };
  return { state, passed };
}

const cell = mostly(
  ["", "1", "é", "two words", "-3.25", "longer than a word"],
  joined(fc.constantFrom(...'a !"\t\0+-\r\n\\é,'), "", 3),
);
const row = fc.tuple(
  fc.oneof({ weight: 8, arbitrary: fc.tuple(cell, cell, cell) }, fc.array(cell, { maxLength: 5 })),
  mostly(["\n", "\n", "\r\n"], fc.constant("\r")),
);

property(
  "plain rows are passed as they would be read one by one",
  [
    fc.array(row, { maxLength: 12 }),
    fc.constantFrom(...",;\t |"),
    fc.boolean(),
    fc.constantFrom("doubled", "backslash", "none"),
  ],
  (rows, delimiter, final, quoting) => {
    const text = rows.map(([cells, end]) => cells.join(delimiter) + end).join("");
    assert.deepEqual(
      rowsOf(text, delimiter, final, quoting, 3).state,
      rowsOf(text, delimiter, final, quoting).state,
    );
  },
  5000,
);

Deno.test("nearly all rows of a plain file are passed, however short they are", () => {
  for (const line of ["1,,\n", "a b,2026-01-01,é\r\n"]) {
    const { state, passed } = rowsOf(line.repeat(20_000), ",", true, "doubled", 3);
    assert.deepEqual(state, rowsOf(line.repeat(20_000), ",", true, "doubled").state);
    assert.ok(passed > 19_000, `${passed}`);
  }
});

const KINDS = [
  ["0", "7", "-12", "123456789012345"],
  ["0.5", "1.250", "-3.75", "12", "5.", "1234567.1234567"],
  ["true", "False", "TRUE"],
  ["2026-01-28", "1999-12-31", "2024-02-29", "1700-01-01"],
];
const ODD = [
  ..."007 -0 -007 - . .5 1.2.3 1,5 1e3 +1 9007199254740993 0.12345678901234567 00.5 NA NaN".split(" "),
  ..."tRue falsee truee fals falsE 2026-02-30 2026-13-01 2026-00-10 2026-01-00 1677-01-01 2262-12-01".split(
    " ",
  ),
  ...["2026/01/02", "2026-01-02T03:04:05.000000001", "20x6-01-02", "19-1-01-02", "", ...KINDS.flat()],
];

property(
  "a column's settled cells are passed without changing what it becomes",
  [
    fc.constantFrom(...KINDS).chain((kind) =>
      fc.array(mostly(kind, fc.constantFrom(...ODD)), { maxLength: 12 })
    ),
    mostly([undefined], fc.constantFrom("bool", "int64", "float64", "date32", "timestamp")),
    fc.constantFrom(",", ";"),
  ],
  (cells, given, delimiter) => {
    let at = 0;
    const bounds = Int32Array.from(cells.flatMap((text) => [text ? at : -1, at += text.length]));
    const block = { bytes: toBytes(cells.join("")), rows: cells.length, width: 1, bounds, lines: [] };
    // A block that says which cells were quoted, though none was, is read cell by cell.
    const [quick, plain] = [block, { ...block, quoted: new Uint8Array(cells.length) }].map((block) => {
      const findings = { traits: CAN.anything, markers: new Map() };
      const unfit = scanBlock(block, 0, findings, FORCED[given], true);
      const marks = marksOf([findings.traits], delimiter);
      try {
        const [column, notices] = chooseColumn("a", findings, given, marks, "line");
        return [unfit, marks, findings.traits & CAN.anything, column, notices.map(String)];
      } catch ({ message }) {
        return message;
      }
    });
    assert.deepEqual(quick, plain);
  },
  20_000,
);
