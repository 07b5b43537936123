// Apache Arrow's integration files, each with its values as JSON. NATSBRIDGE_ARROW_FILES names their folder.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gunzipSync } from "node:zlib";
import { direct, line } from "../support/data.ts";
import { e2e } from "../support/world.ts";

const folder = Deno.env.get("NATSBRIDGE_ARROW_FILES");
const names = folder ? [...Deno.readDirSync(folder)].map(({ name }) => name) : [];
const asMessage = (name) => line([direct("t", Deno.readFileSync(`${folder}/${name}`), "table")]);
/** Numbers stay text, so that none is rounded before it is compared. */
const parse = (text) =>
  JSON.parse(text, (_, value, { source }) => typeof value === "number" ? source : value);
const DIGITS = { SECOND: 0, MILLISECOND: 3, MICROSECOND: 6, NANOSECOND: 9 };

function instant(ticks, digits) {
  const text = new Temporal.Instant(BigInt(ticks) * 10n ** BigInt(9 - digits)).toString({
    fractionalSecondDigits: digits,
  });
  return text.slice(0, -1);
}

function expectedValue(field, column, row, dictionaries) {
  const { type, children, dictionary } = field;
  if (type.name === "null" || column.VALIDITY[row] === "0") return null;
  const data = column.DATA?.[row];
  const child = (index, at) => expectedValue(children[index], column.children[index], at, dictionaries);
  const range = (start, end) => Array.from({ length: end - start }, (_, index) => child(0, start + index));
  if (dictionary) {
    const values = dictionaries.find(({ id }) => id === dictionary.id).data.columns[0];
    return expectedValue({ ...field, dictionary: undefined }, values, Number(data), dictionaries);
  }
  switch (type.name) {
    case "floatingpoint":
      return { float: type.precision === "SINGLE" ? Math.fround : Number, data };
    case "binary":
    case "fixedsizebinary":
      return Buffer.from(data, "hex").toString("base64");
    case "binaryview":
    case "utf8view": {
      const { SIZE, INLINED, BUFFER_INDEX, OFFSET } = column.VIEWS[row];
      const [inline, shown] = type.name === "utf8view" ? ["utf8", "utf8"] : ["hex", "base64"];
      if (INLINED !== undefined) return Buffer.from(INLINED, inline).toString(shown);
      return Buffer.from(column.VARIADIC_DATA_BUFFERS[BUFFER_INDEX], "hex").toString(
        shown,
        +OFFSET,
        +OFFSET + +SIZE,
      );
    }
    case "decimal":
      return data.replace(
        /\d+/,
        (digits) => digits.padStart(+type.scale + 1, "0").replace(new RegExp(`\\d{${type.scale}}$`), ".$&"),
      );
    case "date":
      return (type.unit === "DAY" ? instant(BigInt(data) * 86_400_000n, 3) : instant(data, 3)).replace(
        "T00:00:00.000",
        "",
      );
    case "time":
      return instant(data, DIGITS[type.unit]).replace("1970-01-02T00", "24").replace("1970-01-01T", "");
    case "timestamp":
      return instant(data, DIGITS[type.unit]) + (type.timezone ? "Z" : "");
    case "list":
    case "largelist":
    case "map":
      return range(+column.OFFSET[row], +column.OFFSET[row + 1]);
    case "fixedsizelist":
      return range(row * type.listSize, (row + 1) * type.listSize);
    case "struct":
      return children.map((_, index) => child(index, row));
    default:
      assert.match(type.name, /^(int|bool|utf8)$/);
      return data;
  }
}

/** Structs and rows are compared by position, since their names may repeat. */
function compare(got, expected, where) {
  if (expected?.float) return assert.equal(expected.float(got), expected.float(expected.data), where);
  if (!Array.isArray(expected)) return assert.equal(got, expected, where);
  assert.equal(Object.values(got).length, expected.length, where);
  Object.values(got).forEach((value, index) => compare(value, expected[index], `${where}/${index}`));
}

for (const valuesFile of names.filter((name) => name.endsWith(".json.gz"))) {
  const name = names.find((name) =>
    name !== valuesFile && name.startsWith(valuesFile.replace("json.gz", ""))
  );
  e2e(`${name} gives its values cell for cell, or is refused by type name`, async (w) => {
    const stdin = asMessage(name);
    const { schema, batches, dictionaries } = parse(
      gunzipSync(Deno.readFileSync(`${folder}/${valuesFile}`)).toString(),
    );
    assert.ok(
      (await w.run("decode --format raw", { stdin })).bytes.equals(Deno.readFileSync(`${folder}/${name}`)),
    );
    const convert = (options) => w.run("decode --format raw --table-format ndjson", { stdin, ...options });
    if (name.includes("run_end_encoded")) {
      return await convert({ code: 6, said: /column "\w+" has the type RunEndEncoded/ });
    }
    const expected = batches.flatMap(({ count, columns }) =>
      Array.from(
        { length: +count },
        (_, row) =>
          schema.fields.map((field, index) => expectedValue(field, columns[index], row, dictionaries)),
      )
    );
    compare((await convert()).lines.map(parse), expected, "row");
  });
}

e2e("the polars LZ4 file is right, and Arrow.jl's files read", async (w) => {
  const rows = async (name) => (await w.run("decode", { stdin: asMessage(name) })).json[0].payloads[0].data;
  assert.deepEqual(
    await rows("polars__floats_lz4.arrow"),
    Array.from({ length: 1000 }, (_, row) => ({ a: 1.5, b: row + 0.5 })),
  );
  const fromJulia = names.filter((name) => name.startsWith("arrow-julia__"));
  assert.ok(fromJulia.length > 0);
  for (const name of fromJulia) {
    assert.ok(Array.isArray(await rows(name)), name);
  }
}, { ignore: !folder });
