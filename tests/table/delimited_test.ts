// Delimited text as R, pandas, Spark, databases and spreadsheets write it.
import assert from "node:assert/strict";
import { numbers } from "../support/data.ts";
import { read } from "../support/tables.ts";

/** Each case is the input, the names and rows with ` / ` between them, what is said, and the options. */
function cases(name, list) {
  Deno.test(name, async () => {
    const wrong = [];
    for (const [input, expected, said = /^$/, options] of list) {
      const table = await read(input, options).catch((error) => ({
        types: "",
        rows: "",
        said: error.message,
      }));
      const rows = table.rows.split("\n").filter(Boolean).map((row) =>
        row.slice(1, -1).replace(/(?<=^|,)"[^"]*":/g, "")
      );
      const got = [table.types.replace(/:\S+/g, ""), ...rows].join(" / ");
      if (got !== expected || !said.test(table.said)) wrong.push({ input, expected, got, said: table.said });
    }
    assert.deepEqual(wrong, []);
  });
}

cases("markers of missing values are null outside text columns", [
  ..."NA #N/A #NV NULL null None <NA> NaT N/A n/a \\N".split(" ").map((word) => [
    `i,b,d\n${word},true,2024-01-31\n2,${word},${word}\n`,
    'i b d / null,true,"2024-01-31" / 2,null,null',
    /as null in columns "i", "b", "d"; --null/,
  ]),
  [
    "t,b\n2024-01-01 10:00:00+00,nan\nnan,True\n",
    't b / "2024-01-01T10:00:00Z",null / null,true',
    /nan as null/,
  ],
  ["x\n1\nNaN\nNA\n-Inf\n", 'x / 1.0 / "NaN" / null / "-Infinity"', /read NA as null/],
  ["x\n9007199254740993\nNaN\n", "x / 9007199254740993 / null", /NaN as null/],
  ['"";"x"\n"1";1,5e-05\n"2";NA\n', "column_1 x / 1,0.000015 / 2,null", /NA as null/],
  ["c\nNA\nDE\n", 'c / "NA" / "DE"'],
  ["c,n\nNA,1\n", 'c n / "NA",1', /--null 'NA'/],
  ["n\n1\n-\n", 'n / "1" / "-"', /--null '-'/],
  ["n\n1\n#DIV/0!\nNA\n", 'n / "1" / "#DIV/0!" / "NA"', /--null '#DIV/],
  ["s\tn\nx\t1\n\\N\t2\n", 's n / "x",1 / "\\\\N",2', /--null '\\N'/],
  ["s,n,m\nx,-999,NA\n-,2,1\n", 's n m / "x",null,"NA" / null,2,"1"', /holds "NA" among/, {
    nulls: ["-", "-999"],
  }],
  ["n\n007\nNA\n", "n / 7 / null", /as null/, { columns: { n: "int64" } }],
  ['[{"n":1},{"n":"NA"}]', 'n / "1" / "NA"', /--null 'NA'/],
  ['[{"n":1},{"n":"NA"}]', "n / 1 / null", /^$/, { nulls: ["NA"] }],
]);

cases("no digit of a number or a time is lost", [
  ["v\n90071992547409.93\n-1\nNULL\n", 'v / "90071992547409.93" / "-1.00" / null', /more digits/],
  ["v\n0E-18\n1.000000000000000001\n", 'v / "0.000000000000000000" / "1.000000000000000001"', /more digits/],
  ["v;w\n1.234.567.890.123.456,78;1\n", 'v w / "1234567890123456.78",1', /thousands/],
  ["v\n1.000000000000000056e-01\n0.10000000000000001\n0.100000000000000000\n", "v / 0.1 / 0.1 / 0.1"],
  [`v\n1.${"0".repeat(40)}1\n`, `v / "1.${"0".repeat(40)}1"`, /stays text.*float64/],
  ["v\n1.000000000000000001\ninf\n", 'v / "1.000000000000000001" / "inf"', /stays text/],
  ["v\n1.000000000000000001\n", "v / 1.0", /^$/, { columns: { v: "float64" } }],
  ["v\n1.10\n2e3\n99999999999999999999\n", 'v / "1.10" / "2000.00" / "99999999999999999999.00"', /^$/, {
    columns: { v: "decimal" },
  }],
  ["v\n1\nInf\n", "", /line 3: "Inf" does not fit column "v" as decimal/, { columns: { v: "decimal" } }],
  [
    "t\n9999-12-31 23:59:59.9999990\n0001-01-01 00:00:00.5\n",
    't / "9999-12-31T23:59:59.999999" / "0001-01-01T00:00:00.500000"',
  ],
  ["t\n9999-12-31 23:59:59.9999999\n", 't / "9999-12-31 23:59:59.9999999"', /nanoseconds/],
  ["t\n2024-01-01 00:00:00.0000001\n9999-12-31\n", "", /line 3.*does not fit/, {
    columns: { t: "timestamp" },
  }],
]);

Deno.test("a float is a float at any length, and other digits are not", async () => {
  const floats = Array.from({ length: 3000 }, (_, n) => Math.abs(Math.sin(n + 1)) * 10 ** (n % 18 - 3));
  const printed = floats.map((float) => `${float},${float.toPrecision(17)},${float.toExponential(18)}\n`);
  assert.equal((await read(`a,b,c\n${printed.join("")}`)).types, "a:float64 b:float64 c:float64");
  const cells = floats.slice(0, 900).filter((float) => float < 1e8).map((float, n) =>
    float.toPrecision(16 + n % 3).replace(/\d$/, "7")
  );
  const { types } = await read(`${cells.join()}\n`, { noHeader: true });
  const isFloat = (cell) =>
    [String(+cell), (+cell).toPrecision(cell.replace(/^[0.]+|\./g, "").length)].includes(cell);
  assert.deepEqual(types.match(/:\w/g).map((type) => type === ":f"), cells.map(isFloat));
});

cases("points group thousands only where the file shows it", [
  ["a;b\n1.234.567;1.234,5\n-2.000;7\n", "a b / 1234567,1234.5 / -2000,7.0", /group thousands/],
  ['a,b\n1.200,"0,5"\n', "a b / 1200,0.5", /group thousands/],
  ["a;b\n249.070;x\n", 'a b / "249.070","x"', /decimals or thousands.*int64/],
  ["a;b\n249.070;x\n", 'a b / 249070,"x"', /^$/, { columns: { a: "int64" } }],
  ["a;b\n249.070;x\n", 'a b / 249.07,"x"', /^$/, { columns: { a: "float64" } }],
  ["a;b\n249.070;0.5\n", "a b / 249.07,0.5"],
  ["a;b;c\n249.070;0.5;1,5\n", 'a b c / "249.070",0.5,1.5', /decimals or thousands/],
  ["a;b\n1,234;0.5\n", 'a b / "1,234",0.5', /decimals or thousands/],
  ["a,b\n249.070,192.168.100.200\n", 'a b / 249.07,"192.168.100.200"'],
  ["a\n1.200\n35\n", 'a / "1.200" / "35"', /decimals or thousands.*int64/],
  ["a\n1.200\n35\n", "a / 1200 / 35", /^$/, { columns: { a: "int64" } }],
  ["a\n2.000\n", "", /does not fit/, { columns: { a: "int64" } }],
]);

cases("other thousands marks are read when the type is given", [
  ['a\n"1,234.5"\n"2,000"\n', 'a / "1,234.5" / "2,000"', /thousands marks; --column NAME=float64/],
  ['a\n"1,234.5"\n"2,000"\n0.5\n', "a / 1234.5 / 2000.0 / 0.5", /^$/, { columns: { a: "float64" } }],
  ['a\n"1,234"\n5\n', "a / 1234 / 5", /^$/, { columns: { a: "int64" } }],
  ["a;b\n1\u00a0234,50;1’000\n2,125;7\n", 'a b / "1234.500",1000 / "2.125",7', /^$/, {
    columns: { a: "decimal", b: "int64" },
  }],
  ["a;b\n1 000;x\n2,125;y\n", "", /does not fit/, { columns: { a: "int64" } }],
  ["a;b\n2,125;0,5\n", "", /does not fit/, { columns: { a: "int64" } }],
]);

Deno.test("a long number is read as the nearest float", async () => {
  const cells = Array.from(
    { length: 20_000 },
    (_, n) => (Math.sin(n) * 10 ** (n % 22 - 4)).toPrecision(21).slice(0, 16 + n % 6),
  )
    .concat("9007199254740993", "9007199254740995", "4503599627370497.5", "4503599627370496.5");
  const { rows } = await read(`v\n${cells.join("\n")}\n`, { columns: { v: "float64" } });
  assert.deepEqual(rows.trimEnd().split("\n").map((row) => JSON.parse(row).v), cells.map(Number));
});

cases("quotes are read as the writer meant them", [
  ['a,b\n1,"say \\"hi\\", \\\\"\n', 'a b / 1,"say \\"hi\\", \\\\"', /read as \\"/],
  [
    '"x" "y"\n"1" 1.5 "a \\"b\\""\n"2" NA "c"\n',
    'column_1 x y / 1,1.5,"a \\"b\\"" / 2,null,"c"',
    /row names/,
  ],
  ['a|b\n1|"open\n2|x\n(2 rows)\n', 'a b / 1,"\\"open" / 2,"x"', /ordinary characters/],
  ['a,b\n1,"Hi" she said\n', 'a b / 1,"\\"Hi\\" she said"', /ordinary characters/],
  ['"a"\t"b"\n1\t"cut sho', "", /never closed/],
  ['a\tb\n1\t"two\nlines"\n', 'a b / 1,"two\\nlines"'],
  ['a,b\n1,"x\n2,y"\n', 'a b / 1,"x\\n2,y"', /1 rows? and not 2.*--no-quotes/],
  ['a,b\n1,"x"\n', 'a b / 1,"\\"x\\""', /^$/, { noQuotes: true }],
]);

Deno.test("a quote that breaks only late in a file changes the reading of all of it", async () => {
  const { rows } = await read(`n\ts\n0\t"a"\n${numbers(200_000).replaceAll("\n", "\tx\n")}1\t"b" c\n`);
  assert.ok(rows.startsWith('{"n":0,"s":"\\"a\\""}\n') && rows.endsWith('{"n":1,"s":"\\"b\\" c"}\n'));
});

cases("the header is found, and doubts about it are said", [
  ['# a\n# 5" b, c\n# d\n#\nt;v\n1;2\n', "t v / 1,2", /skipped 4 lines.*# a/],
  ["# made by x, v2\nname,city\nann,Rome\n", 'name city / "ann","Rome"', /skipped 1 line/],
  ["##format=4\n#CHROM\tPOS\nc1\t5\n", '#CHROM POS / "c1",5', /skipped 1 line/],
  ["#,name\n#1,ann\nb,bob\n", '# name / "#1","ann" / "b","bob"'],
  ["#id,name\n1,ann\n", '#id name / 1,"ann"'],
  ["# note\nv\n1\n", "v / 1", /skipped 1 line/],
  ["Staff\nname,city\nann,Rome\n", "", /could be a title/],
  ["Sales\nregion;2020;2021\nN;1;2\n", 'region 2020 2021 / "N",1,2', /^skipped 1 line.*this$/],
  ["name,,\nann,x,y\n", 'name column_2 column_3 / "ann","x","y"', /--skip-rows 1/],
  ["name,\nann,1\nbob,2\n", 'name column_2 / "ann",1 / "bob",2', /--skip-rows 1/],
  ["to\na@x.org;b@x.org\nc@x.org;d@x.org\n", 'to / "a@x.org;b@x.org" / "c@x.org;d@x.org"', /one column/],
  ["t,v\ns,m/s\n1,2\n", 't v / "s","m/s" / "1","2"', /line 2 looks like units/],
  ["ann,1990\nbob,1985\n", "", /could be the header or a row/],
  ["ann,Rome\nbob,Rome\n", "", /could be the header or a row/],
  ["k,v\na,1\nTotal,1\n", 'k v / "a",1 / "Total",1', /line 3.*totals/],
  ["s1\ts2\ng1\t1\t2\ng2\t3\t4\n", 'column_1 s1 s2 / "g1",1,2 / "g2",3,4', /row names/],
  ['"x"\n"1" 5\n"2" 6\n', "column_1 x / 1,5 / 2,6", /row names/],
  ['"x"\t"y"\n"a"\t"u"\t"v"\n', 'column_1 x y / "a","u","v"', /row names/],
  ["id,price\n1,2,50\n2,3,75\n", "", /line 2: the row has 3 cells/],
  ["a;b\n1;;\n3;4;\n", "a b / 1,null / 3,4"],
  ["a\n1,\n2,\n", "a / 1 / 2"],
  ["a,b,\n1,2\n", "a b / 1,2"],
  ["a|b\n1|x\n(1 row)\n", 'a b / 1,"x"', /counts the rows/],
  ["a\n1\n2\n(2 Zeilen)\n", "a / 1 / 2", /counts the rows/],
  [" a | b \n---+---\n 1 | x\n(1 row)\n\n", 'a b / 1,"x"', /counts the rows/],
  ["a|b\n1|x\n(2 rows)\n", "", /line 3: the row has 1 cell/],
]);

cases("blank rows are left out with a notice, or kept", [
  ["a,b\n1,2\n,\n3,4\n", "a b / 1,2 / 3,4", /--keep-empty/],
  ["a,b\n\n1,2\n,\n", "a b / null,null / 1,2 / null,null", /^$/, { keepEmpty: true }],
  ["\n1\n", "column_1 / null / 1", /^$/, { keepEmpty: true, noHeader: true }],
]);

Deno.test("very many blank lines of a wide table are all kept", async () => {
  const { rows } = await read(`${"a,".repeat(99)}a\n${"\n".repeat(12_000)}`, { keepEmpty: true });
  assert.equal(rows.split("\n").length - 1, 12_000);
});
