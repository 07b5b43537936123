import assert from "node:assert/strict";
import { read } from "../support/tables.ts";

const AB = '{"a":1,"b":"x"} {"a":2,"b":"y"}';
const indexed = (p, q) => `{"index":${p},"a":1,"b":"x"} {"index":${q},"a":2,"b":"y"}`;
const schema = '"schema":{"fields":[{"name":"index"},{"name":"a"},{"name":"b"}],"primaryKey":["index"]}';

Deno.test("each shape of JSON gives its rows, and says what it guessed", async () => {
  for (
    const [json, rows, said = /^$/, options] of [
      ['{"data":[{"a":1,"b":"x"},{"a":2,"b":"y"}]}', AB],
      ['{"n":2,"items":[{"a":1,"b":"x"},{"a":2,"b":"y"}],"errors":[]}', AB, /leaving out "n", "errors"/],
      ['[["a","b"],[1,"x"],[2,"y"]]', AB, /--no-header/],
      ['[[1,"x"]]', '{"column_1":1,"column_2":"x"}'],
      ['[["a"]]', '{"column_1":"a"}', /^$/, { noHeader: true }],
      ['{"columns":["a","b"],"data":[[1,"x"],[2,"y"]]}', AB],
      ['{"columns":["a","b"],"index":[5,9],"data":[[1,"x"],[2,"y"]]}', indexed(5, 9)],
      ['{"name":"a","index":["p"],"data":[1]}', '{"index":"p","a":1}'],
      ['{"a":{"0":1,"1":2},"b":{"0":"x","1":"y"}}', AB],
      ['{"a":{"1":1,"0":2},"b":{"1":"x","0":"y"}}', indexed(1, 0)],
      ['{"a":{"p":1,"q":2},"b":{"p":"x","q":"y"}}', indexed('"p"', '"q"')],
      ['{"p":{"a":1,"b":"x"},"q":{"a":2,"b":"y"}}', indexed('"p"', '"q"')],
      ['{"5":{"a":1,"b":"x"},"9":{"a":2,"b":"y"}}', indexed(5, 9)],
      ['{"index":{"7":1}}', '{"index_2":7,"index":1}'],
      ['{"a":{"p":1},"b":{"p":2}}', '{"index":"p","a":1,"b":2}', /could be rows/],
      [`{${schema},"data":[{"index":0,"a":1,"b":"x"},{"index":1,"a":2,"b":"y"}]}`, AB],
      [`{${schema},"data":[{"index":5,"a":1,"b":"x"},{"index":9,"a":2,"b":"y"}]}`, indexed(5, 9)],
      ['{"id":1,"tags":["a"]}', '{"id":1,"tags":"[\\"a\\"]"}'],
      ['{"u":{"a":1},"v":{"b":2}}', '{"u":"{\\"a\\":1}","v":"{\\"b\\":2}"}'],
      ['{"id":1,"x":[{}]}', '{"id":1,"x":"[{}]"}', /^$/, { fileName: "a.ndjson" }],
      ['{"meta":[{"a":1}],"data":[{"b":2}],"n":1}', /^{"meta":.*"n":1}\n$/, /"meta" and "data".* one row/],
      ["[[9007199254740993,123456789012345678901]]", /9007199254740993,.*123456789012345678901/],
    ]
  ) {
    const got = await read(json, { lengths: [7], ...options });
    if (rows instanceof RegExp) assert.match(got.rows, rows);
    else assert.equal(got.rows.trimEnd().replaceAll("\n", " "), rows, json);
    assert.match(got.said, said, json);
  }
});

Deno.test("the strings that R and Spark write among numbers are said, with the flag that reads them", async () => {
  for (
    const [cells, types, said, options] of [
      ['1,"NA"', "a:utf8", /holds 'NA'.*--null 'NA'/],
      ['"NA",true', "a:utf8", /--null 'NA'/],
      ['"NaN",1.5', "a:float64", /^$/],
      ["NaN,1.5", "a:float64", /^$/],
      ["1,NaN", "a:float64", /^$/],
      ['1,"-Infinity"', "a:float64", /^$/],
      ['1,"Inf"', "a:utf8", /--column NAME=float64/],
      ['"NaN","Infinity"', "a:utf8", /^$/],
      ['"NaN",true', "a:utf8", /^$/],
      ['1,"NA"', "a:int64", /^$/, { nulls: ["NA"] }],
      ['1,"Inf"', "a:float64", /^$/, { columns: { a: "float64" } }],
      ['"NaN","NA"', "a:utf8", /^$/],
      ['1,"NA","x"', "a:utf8", /holds "x" among numbers/],
    ]
  ) {
    const got = await read(`{"a":[${cells}]}`, options);
    assert.equal(got.types, types, cells);
    assert.match(got.said, said, cells);
    if (!options) assert.doesNotMatch(got.rows, /null/);
  }
});

Deno.test("an object may hold more rows than a table may have columns", async () => {
  const rows = Array.from({ length: 17_000 }, (_, a) => ({ a }));
  assert.ok((await read(JSON.stringify({ ...rows }))).rows.endsWith('{"a":16998}\n{"a":16999}\n'));
});

Deno.test("ragged lists, and rows that share no keys, are refused", async () => {
  for (
    const [json, message] of [
      ["[[1,2],\n[3]]", /line 2: the row's length is 1/],
      ['{"columns":["a"],"index":[0],"data":[[1],[2]]}', /"index", row 2: it is not as long/],
      [Array.from({ length: 10_000 }, (_, n) => `{"k${n}":1}\n`).join(""), /limit of 25000000 cells/],
    ]
  ) await assert.rejects(read(json), { kind: "data", message });
});
