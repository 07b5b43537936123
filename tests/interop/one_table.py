"""Prints what pyarrow and DuckDB find in all.parquet, all.arrow and all.csv."""

import duckdb
import pyarrow.csv
import pyarrow.ipc
import pyarrow.parquet

SUMS = "select count(*), sum(id), sum(value), count(extra_3), count(name) from"
tables = [
    pyarrow.parquet.read_table("all.parquet"),
    pyarrow.ipc.open_stream("all.arrow").read_all(),
    pyarrow.csv.read_csv("all.csv", convert_options=pyarrow.csv.ConvertOptions(strings_can_be_null=True)),
]
for table in tables:
    print(table.num_columns, *duckdb.from_arrow(table).query("t", f"{SUMS} t").fetchall()[0])
for name in ["all.parquet", "all.csv"]:
    print(len(duckdb.sql(f"from '{name}'").columns), *duckdb.sql(f"{SUMS} '{name}'").fetchall()[0])
