import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { numbers, SAVED } from "../support/data.ts";
import { read } from "../support/tables.ts";

const CLEAN =
  'id,name,score,day\n1,Zoë €,95.5,2024-01-31\n2,"two\nlines",,2024-02-29\n3,"say ""hi""",-0.25,\n';
const delimited = (mark) => CLEAN.replaceAll(",", mark);

const FORMS = {
  ...Object.fromEntries(Object.entries(SAVED).map(([name, save]) => [name, [save(CLEAN)]])),
  "CRLF": [CLEAN.replace(/\n(?!lines)/g, "\r\n")],
  "CR": [CLEAN.replace(/\n(?!lines)/g, "\r")],
  "tabs": [delimited("\t")],
  "semicolons": [delimited(";")],
  "pipes": [delimited("|")],
  "a sep= line": [`sep=;\r\n${delimited(";")}`],
  "decimal commas": [delimited(";").replaceAll(".", ","), /decimal commas/],
  "quoted decimal commas": [CLEAN.replace("95.5", '"95,5"').replace("-0.25", '"-0,25"'), /decimal commas/],
  "a title": [`Results of the run\n${CLEAN}`, /skipped 1 line.*Results/],
  "a title with a comma, and a blank row": [`Results, March\n\n${CLEAN}`, /skipped 2 lines/],
  "a padded title": [`Results,,,\n,,,\n${CLEAN}`, /skipped 2 lines/],
  "blank rows": [`\n\n${CLEAN.replace("\n2", "\n\n  \n,,,\n2")}\n\n`],
  "padding": [CLEAN.replaceAll(",", " ,  ")],
  "no final newline": [CLEAN.trimEnd()],
  "every cell quoted": [
    '"id","name","score","day"\n"1","Zoë €","95.5","2024-01-31"\n"2","two\nlines","","2024-02-29"\n"3","say ""hi""","-0.25",""\n',
  ],
  "an array of rows": [
    '[\n {"id":1,"name":"Zoë €","score":95.5,"day":"2024-01-31"},\n {"id":2,"name":"two\\nlines","day":"2024-02-29"},\n {"score":-0.25,"id":3,"name":"say \\"hi\\"","day":null}\n]',
  ],
  "NDJSON": [
    '{"id":1,"name":"Zoë €","score":95.5,"day":"2024-01-31"}\r\n\r\n{"id":2,"name":"two\\nlines","day":"2024-02-29"}\r\n{"id":3,"name":"say \\"hi\\"","score":-0.25}',
  ],
  "an object of columns": [
    SAVED["UTF-16LE"](
      '{"id":[1,2,3],"name":["Zoë €","two\\nlines","say \\"hi\\""],"score":[95.5,null,-0.25],"day":["2024-01-31","2024-02-29",null]}',
    ),
  ],
};

for (const [name, [input, said]] of Object.entries({ clean: [CLEAN, /^$/], ...FORMS })) {
  Deno.test(`the same table from ${name}`, async () => {
    for (const lengths of [[65_536], [1]]) {
      const table = await read(input, { lengths });
      assert.equal(table.types, "id:int64 name:utf8 score:float64 day:date32");
      assert.equal(
        table.rows,
        `{"id":1,"name":"Zoë €","score":95.5,"day":"2024-01-31"}
{"id":2,"name":"two\\nlines","score":null,"day":"2024-02-29"}
{"id":3,"name":"say \\"hi\\"","score":-0.25,"day":null}
`,
      );
      if (said) assert.match(table.said, said);
    }
  });
}

Deno.test("a column's type holds every one of its cells exactly", async () => {
  for (
    const [cells, type, shown, said] of [
      ["true FALSE", "bool", "true false"],
      ["9223372036854775807 -9223372036854775808", "int64"],
      ["9223372036854775808 1", "utf8", '"9223372036854775808" "1"'],
      ["007 12", "utf8", '"007" "12"'],
      ["+4912345 12", "utf8", '"+4912345" "12"'],
      ["1 1.5 1e3 NaN", "float64", '1.0 1.5 1000.0 "NaN"'],
      ["9007199254740993 1.5", "utf8", '"9007199254740993" "1.5"'],
      ["1e999 1", "utf8", '"1e999" "1"'],
      ["1 true", "utf8", '"1" "true"'],
      ['"1,234" "2,500"', "utf8", '"1,234" "2,500"', /decimals or thousands/],
      ["2023-02-29", "utf8", '"2023-02-29"'],
      ["01/02/2024 03/04/2024", "utf8", '"01/02/2024" "03/04/2024"', /day-first or month-first/],
      ["01.02.2024 13.04.2024", "date32", '"2024-02-01" "2024-04-13"', /day-first dates/],
      ["2024-01-01T10:00:00.5 2024-01-02", "time[ms]", '"2024-01-01T10:00:00.500" "2024-01-02T00:00:00.000"'],
      ["1969-12-31T23:59:59.999999999-01:30", "time[ns]Z", '"1970-01-01T01:29:59.999999999Z"'],
      ["2024-01-01T10:00Z 2024-01-01T10:00", "utf8", '"2024-01-01T10:00Z" "2024-01-01T10:00"'],
      ["2500-01-01T00:00:00.123456789", "utf8", '"2500-01-01T00:00:00.123456789"'],
    ]
  ) {
    const table = await read(`a\n${cells.replaceAll(" ", "\n")}\n`);
    assert.deepEqual([table.types, table.rows.replace(/\{"a":(.*)\}\n/g, "$1 ").trim()], [
      `a:${type}`,
      shown ?? cells,
    ]);
    if (said) assert.match(table.said, said);
  }
});

Deno.test("a late cell widens its column, and a late key adds one", async () => {
  const many = numbers(300_000);
  assert.equal((await read(`a\n${many}1.5\n`)).types, "a:float64");
  const text = await read(`a\n${many}soon\n`);
  assert.ok(text.rows.startsWith('{"a":"1"}\n') && text.rows.endsWith('{"a":"300000"}\n{"a":"soon"}\n'));
  const json = await read(
    `${many.replace(/\d+/g, '{"a":$&}')}{"2020":{"x": [12345678901234567890]},"a":9007199254740993}`,
  );
  assert.ok(json.rows.startsWith('{"a":1,"2020":null}\n'));
  assert.ok(json.rows.endsWith('{"a":9007199254740993,"2020":"{\\"x\\":[12345678901234567890]}"}\n'));
  assert.equal(
    (await read('[{"s":"1","m":1,"f":1.0},{"s":"","m":"x","f":2}]')).rows,
    '{"s":"1","m":"1","f":1.0}\n{"s":"","m":"x","f":2.0}\n',
  );
});

Deno.test("flags override the guesses, and awkward headers get names", async () => {
  const rows = async (input, options) => (await read(input, options)).rows;
  assert.equal(await rows("1;2\n", { noHeader: true }), '{"column_1":1,"column_2":2}\n');
  assert.equal(await rows("t\n1,5\n", { delimiter: ";" }), '{"t":1.5}\n');
  assert.equal(await rows('"odd,x\na,b\nc,d\n1,2\n', { skipRows: 2 }), '{"c":1,"d":2}\n');
  assert.equal(await rows([0x61, 0x0a, 0xc0], { encoding: "windows-1251" }), '{"a":"А"}\n');
  assert.equal(
    await rows("a,b,c\n007,1,01/02/2024\n", { columns: { a: "int64", b: "utf8", c: "date-mdy" } }),
    '{"a":7,"b":"1","c":"2024-01-02"}\n',
  );
  assert.equal(await rows(",a,a,a_2\n1,2,3,4\n"), '{"column_1":1,"a":2,"a_3":3,"a_2":4}\n');
});

Deno.test("bad tables are refused with the cause and the line", async () => {
  for (
    const [input, message, options] of [
      ['a,b\n"x\ny",2\n1,2,3\n', /line 4: the row has 3 cells/],
      ["a,b\n1,2,3\n4,5,6\n", /line 2: the row has 3 cells/],
      ["a;b\n1\n2\n", /line 2: the row has 1 cell,/],
      ["t\n1,5\n2,5\n", /line 2: the row has 2 cells/],
      ['a,b\n1,2\n"open,3\n4,5\n', /line 3: a quote is never closed/],
      ['a,b\n"x"y,2\n', /line 2: text follows a closing quote/],
      ["a\n1\nx\n", /line 3: "x" does not fit column "a" as int64/, { columns: { a: "int64" } }],
      ["", /empty/],
      ["PK\x03\x04", /\.xlsx/],
      ["a,b\n", /\.xlsx/, { fileName: "Book.XLSX" }],
      [Buffer.concat([Buffer.from("é,b\n"), Buffer.from([0xe9])]), /line 2: the text is not valid UTF-8/],
      [[0x89, 0x50, 0x4e, 0x47, 0, 0], /not CSV/],
      ['{"a":1}\n{"a":}\n', /line 2: invalid JSON/],
      ['{"a":1}\n{"a":2', /line 2: invalid JSON/],
      ['[{"a":1},]', /a value is missing/],
      ["[{},[1,2]]", /must be a JSON object/],
      ['{"a":1,"a":2}', /comes twice/],
      ['{"a":[1,2],"b":[1]}', /column "b", row 2: it is not as long/],
      ["PAR1\x15broken", /Parquet file cannot be read/],
    ]
  ) await assert.rejects(read(input, options), { kind: "data", message }, String(input));
});

Deno.test("a delimiter inside quotes does not outvote the real one", async () => {
  assert.equal(
    (await read('x,"y|\n","|z\n","|w"\n"",,,\n')).rows,
    '{"x":null,"y|\\n":null,"|z\\n":null,"|w":null}\n',
  );
  assert.equal((await read('size\tn\n5" nail\t1\n')).rows, '{"size":"5\\" nail","n":1}\n');
});
