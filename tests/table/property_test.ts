import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import {
  Binary,
  Decimal,
  Field,
  FixedSizeBinary,
  Interval,
  makeVector,
  Schema,
  Table,
  tableFromArrays,
  tableFromIPC,
  tableToIPC,
  Timestamp,
  vectorFromArray,
} from "apache-arrow";
import { collect } from "../../src/common/bytes.ts";
import { wholeIpc } from "../../src/table/arrow/ipc_writer.ts";
import { tableSource } from "../../src/table/library_tables.ts";
import { csvBlocks } from "../../src/table/csv/parser.ts";
import { readFloat } from "../../src/table/inference/cells/numbers.ts";
import { IsoTime } from "../../src/table/inference/cells/times.ts";
import { decodeLz4Frames } from "../../src/table/arrow/codecs.ts";
import { floatText } from "../../src/table/cell_text.ts";
import { cut } from "../support/data.ts";
import { cleanly, damaged, fc, lengths, property, textWith } from "../support/property.ts";
import { fromArrow, read, toArrow } from "../support/tables.ts";

const awkward = textWith(",;|\t\"\r\n '=\\{[\uFEFF1").filter((text) => !text.includes("\0"));
// An empty text is null in CSV, and one that spells a number or a date is that: so each holds a letter of its own.
const text = fc.tuple(awkward, awkward).map(([before, after]) => `${before}x${after}`);
// The libraries take a name's leading U+FEFF for a byte-order mark.
const name = text.filter((text) => !text.startsWith("\uFEFF"));
const time = fc.date({ min: new Date("0001-01-01"), max: new Date("9999-12-30"), noInvalidDate: true }).map((
  date,
) => date.toISOString());
const float = fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) =>
  Object.is(n, -0) ? "-0.0" : String(n).replace(/^-?\d+$/, "$&.0")
);

/** Each type's values, as the JSON that natsbridge writes for them. */
const VALUES = [
  fc.boolean().map(String),
  fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }).map(String),
  float,
  ...[text, time, time.map((iso) => iso.slice(0, 10)), time.map((iso) => `${iso.slice(0, -1)}007`)].map((
    value,
  ) => value.map((v) => JSON.stringify(v))),
];

const table = fc.uniqueArray(fc.tuple(name, fc.constantFrom(...VALUES)), {
  minLength: 1,
  maxLength: 5,
  selector: ([key]) => key,
}).chain((columns) =>
  fc.array(fc.tuple(...columns.map(([, value]) => fc.option(value, { nil: "null" }))), {
    minLength: 1,
    maxLength: 8,
  })
    .map((rows) =>
      rows.map((row) =>
        `{${row.map((value, index) => `${JSON.stringify(columns[index][0])}:${value}`).join()}}\n`
      ).join("")
    )
);

for (const format of ["csv", "tsv", "ndjson", "parquet"]) {
  property(
    `any table survives ${format}, wherever the chunks are cut`,
    [table, lengths],
    async (rows, lengths) => {
      const { arrow } = await toArrow(rows, { lengths, fileName: "t.ndjson" });
      const back = await read(await fromArrow(arrow, format, { lengths }), {
        lengths,
        fileName: `t.${format}`,
        keepEmpty: true,
        skipRows: 0,
      });
      assert.equal(back.rows, rows);
      assert.equal(back.types, (await read(arrow)).types);
    },
    100,
  );
}

async function cellsOf(bytes, lengths, blockBytes) {
  const cells = [];
  try {
    for await (
      const block of csvBlocks(cut(bytes, lengths), {
        delimiter: 0x2c,
        offset: 0,
        line: 1,
        width: 2,
        onBlank() {},
      }, blockBytes)
    ) {
      for (let at = 0; at < 4 * block.rows; at += 2) {
        cells.push([
          block.lines[at >> 2],
          block.bounds[at] < 0
            ? null
            : Buffer.from(block.bytes.subarray(block.bounds[at], block.bounds[at + 1])).toString(),
        ]);
      }
    }
    return cells;
  } catch (error) {
    assert.equal(error.kind, "data");
    return error.message;
  }
}

const csvCell = fc.oneof(textWith("ab "), awkward.map((cell) => `"${cell.replaceAll('"', '""')}"`));
const csvLike = fc.array(
  fc.tuple(csvCell, csvCell, fc.constantFrom("\n", "\r\n", "\r", "\n\n", "")).map(([a, b, end]) =>
    `${a},${b}${end}`
  ),
).map((rows) => rows.join(""));

property("CSV parses the same wherever its blocks end", [csvLike, lengths], async (csv, lengths) => {
  assert.deepEqual(await cellsOf(Buffer.from(csv), lengths, 1), await cellsOf(Buffer.from(csv), [1e6], 1e6));
}, 500);

property(
  "any text is a table, or fails cleanly",
  [textWith('a1,;."\r\n {}[]:\\-'), lengths],
  (input, lengths) => cleanly(() => read(input, { lengths })),
  500,
);

property(
  "damaged JSON tables fail cleanly",
  [
    fc.constantFrom('{"a":[1,{"b":"]"}],"c":["x",null]}', '[{"a":1,"b":[2]},{"a":"\\""}]').chain((json) =>
      damaged(Buffer.from(json))
    ),
  ],
  (bytes) => cleanly(() => read(bytes)),
  300,
);

property(
  "floats are read as the built-in reads them",
  [fc.stringMatching(/^-?\d{1,18}(\.\d{0,18})?$/)],
  (digits) => {
    assert.equal(readFloat(Buffer.from(digits), 0, digits.length), Number(digits));
  },
  1000,
);

property(
  "times are read as the built-in reads them",
  [time, fc.constantFrom("Z", "+05:30", "-11:00")],
  (iso, zone) => {
    const [reader, stamp] = [new IsoTime(), iso.replace("Z", zone)];
    assert.notEqual(reader.read(Buffer.from(stamp), 0, stamp.length), 0);
    assert.equal(reader.seconds * 1000 + reader.nanoseconds / 1e6, Date.parse(stamp));
  },
  1000,
);

const floats = fc.oneof(
  fc.double(),
  fc.tuple(fc.maxSafeInteger(), fc.nat(15), fc.nat(9)).map(([n, digits, scale]) =>
    n % 10 ** digits / 10 ** scale
  ),
);
const integers = fc.oneof(
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  fc.tuple(fc.nat(33), fc.integer({ min: -1, max: 1 }), fc.constantFrom(1, -1)).map(([bits, off, sign]) =>
    BigInt(sign * 2 ** bits + off)
  ),
  fc.tuple(fc.nat(10), fc.nat(1)).map(([digits, less]) => BigInt(10 ** digits - less)),
);

property(
  "numbers are written to CSV as the built-in writes them, and read back",
  [fc.array(fc.tuple(floats, integers), { minLength: 20, maxLength: 40 })],
  async (rows) => {
    const x = Float64Array.from(rows, ([x]) => x);
    const n = BigInt64Array.from(rows, ([, n]) => n);
    const csv = await fromArrow(tableToIPC(tableFromArrays({ x, n })), "csv");
    assert.equal(String(csv), `x,n\n${rows.map(([x, n]) => `${floatText(x)},${n}\n`).join("")}`);
    assert.deepEqual(tableFromIPC((await toArrow(csv)).arrow).getChild("n").toArray(), n);
  },
  100,
);

Deno.test("points group thousands in an int64 column that also has integers too long for a float", async () => {
  const { rows } = await read("a;b\n1.234;x\n123456789012345678;y\n", { columns: { a: "int64" } });
  assert.equal(rows, '{"a":1234,"b":"x"}\n{"a":123456789012345678,"b":"y"}\n');
});

const sample = tableFromArrays({
  n: [1.5, 2],
  s: ["a", "b"],
  l: [[1], [2, 3]],
  o: [{ x: true }, { x: false }],
});
const files = [tableToIPC(sample, "stream"), tableToIPC(sample, "file")];

property(
  "damaged Arrow converts or fails cleanly",
  [fc.constantFrom(...files).chain(damaged), fc.constantFrom("csv", "ndjson", "parquet")],
  (bytes, format) => cleanly(() => fromArrow(bytes, format)),
  1000,
);

property(
  "damaged Parquet converts or fails cleanly",
  [damaged(await fromArrow(files[0], "parquet"))],
  (bytes) => cleanly(() => read(bytes)),
  300,
);

Deno.test("a type with a unit or width that Arrow does not have is damage", async () => {
  const types = [new Timestamp(9), new Interval(9), new Decimal(0, 5, 8), new FixedSizeBinary(-1)];
  for (const type of types) {
    const stream = wholeIpc(new Schema([new Field("a", type)]), []);
    await assert.rejects(fromArrow(stream, "csv"), /damaged: a type has a unit or width/);
  }
});

Deno.test("an Arrow file that waits on disk, and whose footer points outside it, is damaged", async () => {
  const values = new Float64Array(2_000_000);
  const file = Buffer.from(tableToIPC(tableFromArrays({ values }), "file"));
  // A block in the footer is its offset, the length of its metadata, and that of its body.
  const bodyLength = Buffer.from(BigInt64Array.of(BigInt(values.byteLength)).buffer);
  file.writeBigInt64LE(-8n, file.lastIndexOf(bodyLength) - 16);
  await assert.rejects(fromArrow(file, "csv"), /footer is damaged/);
});

Deno.test("columns that share their memory are each written", async () => {
  const values = Float64Array.of(1.5, 2.5);
  const source = await tableSource(tableFromArrays({ a: values, b: values, c: values }));
  const csv = await fromArrow(await collect(source.open()), "csv");
  assert.equal(String(csv), "a,b,c\n1.5,1.5,1.5\n2.5,2.5,2.5\n");
});

Deno.test("in CSV, a binary value of no bytes is not a null", async () => {
  const b = vectorFromArray([new Uint8Array(0), null], new Binary());
  const stream = tableToIPC(new Table({ a: makeVector(Int8Array.of(1, 2)), b }));
  assert.equal(String(await fromArrow(stream, "csv")), 'a,b\n1,""\n2,\n');
});

Deno.test("a fault of ours inside a reader is not called damage", async () => {
  const parquet = await fromArrow(files[0], "parquet");
  const { getInt32 } = DataView.prototype;
  for (const Fault of [TypeError, RangeError]) {
    const faulty = () => {
      throw new Fault("injected");
    };
    Object.assign(DataView.prototype, { getInt32: faulty });
    try {
      await assert.rejects(cleanly(() => fromArrow(files[0], "csv")), Fault);
      await assert.rejects(cleanly(() => read(parquet)), Fault);
    } finally {
      Object.assign(DataView.prototype, { getInt32 });
    }
  }
});

// One frame with block checksums: a compressed block, and a stored one.
const frame = Buffer.from(
  "04224d18504000" + "07000000" + "2261620200" + "1063" + "00000000" + "01000080" + "64" + "00000000" +
    "00000000",
  "hex",
);

Deno.test("LZ4 frames with block checksums decode", () =>
  assert.equal(Buffer.from(decodeLz4Frames(frame, 10)).toString(), "ababababcd"));

property("damaged LZ4 never gives more than its size", [damaged(frame)], (bytes) => {
  let output;
  try {
    output = decodeLz4Frames(bytes, 10);
  } catch (error) {
    return assert.match(error.message, /damaged/);
  }
  assert.equal(output.length, 10);
});
