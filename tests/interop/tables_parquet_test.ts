// NATSBRIDGE_PARQUET_FILES names a folder of Apache Parquet's public test files.
import { withPythonPeer } from "../support/python.ts";
import { BIN, e2e } from "../support/world.ts";

const folder = Deno.env.get("NATSBRIDGE_PARQUET_FILES");

for (
  const [check, name] of Object.entries({
    public_files: "every public Parquet file gives the values of pyarrow, or of DuckDB where pyarrow fails",
    logical_types: "Parquet's logical types are kept, or the column is refused by name",
    long_row_groups: "a long row group is read exactly",
    differences: "integers that are packed as differences are read, whoever packed them",
    large_row_groups: "long lists and wide tables are read in small batches",
    uneven_rows: "rows of very different sizes are read exactly",
    written: "the Parquet that is written reads back exactly in pyarrow, polars and DuckDB",
    bad_files: "damaged, encrypted and explosive Parquet is exit 6",
  })
) {
  e2e(name, async (w) => {
    if (!["public_files", "logical_types", "written"].includes(check)) await w.serve("--no-broker");
    await withPythonPeer(w, "tables_parquet.py", check, BIN, folder ?? "")
      .exits();
  }, { ignore: check === "public_files" && !folder });
}
