import { Int64, Table, tableFromArrays, vectorFromArray } from "apache-arrow";
import { smartsend } from "../../src/mod.ts";
import { withPythonPeer } from "../support/python.ts";
import { BIN, e2e } from "../support/world.ts";

const judge = (w, check) => withPythonPeer(w, "tables.py", check, BIN).exits();

for (
  const [check, name] of Object.entries({
    text_input:
      "pyarrow validates the Arrow and Parquet made from CSV and JSON, and finds the expected types",
    arrow_input: "tables written by pyarrow, pandas and polars come out exact",
    parquet_both_ways: "Parquet is read under every codec, and written, with exact values",
    large: "a table of many batches and row groups goes through every format",
  })
) {
  e2e(name, async (w) => {
    await w.serve("--no-broker");
    await judge(w, check);
  });
}

e2e("pyarrow validates the tables that the library sends, and finds no dictionary", async (w) => {
  const rows = [{ n: 1, s: "a" }, {}, { s: "a", n: 2n ** 62n }];
  const table = new Table({
    n: vectorFromArray([1n, null, 2n ** 62n], new Int64()),
    s: tableFromArrays({ s: ["a", null, "a"] }).getChild("s"),
  });
  const { env } = await smartsend("s", [["rows", rows, "table"], ["table", table, "table"]], {
    is_publish: false,
  });
  for (const { dataname, data } of env.payloads) w.file(`${dataname}.arrow`, Uint8Array.fromBase64(data));
  await judge(w, "library_output");
});
