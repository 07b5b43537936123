"""pyarrow, pandas and polars as judges of our tables, for tables_test.ts: tables.py CHECK NATSBRIDGE."""

import datetime as dt
import io
import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pandas as pd
import peer
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

NANOS = 1_700_000_000_123_456_789

# Each column: its type, its values, and those values as natsbridge writes them in JSON.
COLUMNS = {
    "i8": (pa.int8(), [-128, None, 127], None),
    "u32": (pa.uint32(), [4294967295, None, 0], None),
    "i64": (pa.int64(), [-(2**63), None, 2**63 - 1], None),
    "u64": (pa.uint64(), [2**64 - 1, None, 0], None),
    "f32": (pa.float32(), [1.1, None, -0.5], None),
    "f64": (pa.float64(), [0.1 + 0.2, None, 1e300], None),
    "bool": (pa.bool_(), [True, None, False], None),
    "text": (pa.string(), ['\ufeffa,"b"\n', None, ""], None),
    "bytes": (pa.binary(), [b"\xff\x00", None, b""], ["/wA=", None, ""]),
    "dec": (
        pa.decimal128(38, 10),
        [Decimal("-1234567890123456789012345678.0123456789"), None, Decimal("0.05")],
        ["-1234567890123456789012345678.0123456789", None, "0.0500000000"],
    ),
    "small": (pa.decimal128(5, 2), [Decimal("-1.25"), None, Decimal(7)], ["-1.25", None, "7.00"]),
    "day": (pa.date32(), [dt.date(1, 1, 1), None, dt.date(2024, 2, 29)], ["0001-01-01", None, "2024-02-29"]),
    "ns": (
        pa.timestamp("ns", "UTC"),
        [NANOS, None, -1],
        ["2023-11-14T22:13:20.123456789Z", None, "1969-12-31T23:59:59.999999999Z"],
    ),
    "ms": (pa.timestamp("ms"), [1, None, 0], ["1970-01-01T00:00:00.001", None, "1970-01-01T00:00:00.000"]),
    "clock": (pa.time64("ns"), [3_723_000_000_001, None, 0], ["01:02:03.000000001", None, "00:00:00.000000000"]),
    "list": (pa.list_(pa.int64()), [[1, None, 2**60], None, []], None),
    "lists": (pa.list_(pa.list_(pa.string())), [[["a"], [], None], None, [[None]]], None),
    "struct": (
        pa.struct({"x": pa.int32(), "y": pa.string()}),
        [{"x": 1, "y": None}, None, {"x": None, "y": "b"}],
        None,
    ),
    "nulls": (pa.int64(), [None, None, None], None),
}
TABLE = pa.table({name: pa.array(values, kind) for name, (kind, values, _) in COLUMNS.items()})
ROWS = [{name: (shown or values)[row] for name, (_, values, shown) in COLUMNS.items()} for row in range(3)]


def natsbridge(*args, stdin):
    return subprocess.run([sys.argv[2], *args], input=stdin, stdout=subprocess.PIPE, check=True).stdout


def convert(data, to, *flags):
    envelope = natsbridge("pub", "s", "--no-publish", "--type", "table", *flags, stdin=data)
    return natsbridge("decode", "--format", "raw", "--table-format", to, stdin=envelope)


def rows_of(data):
    return [json.loads(line) for line in convert(data, "ndjson").splitlines()]


def arrow_of(data, *flags):
    raw = convert(data, "arrow", *flags)
    table = peer.to_value(raw, "table")
    assert pl.read_ipc_stream(raw).height == table.num_rows
    return table


def on_disk(data):
    """From a BytesIO, pyarrow's threads may still be letting go as Python exits, which aborts it."""
    Path("converted").write_bytes(data)
    return "converted"


def parquet_of(data):
    raw = convert(data, "parquet")
    table = pq.read_table(on_disk(raw))
    table.validate(full=True)
    assert pl.read_parquet(raw).height == table.num_rows
    return table


def written(write):
    sink = io.BytesIO()
    write(sink)
    return sink.getvalue()


def ipc(table, new=pa.ipc.new_stream, **options):
    def write(sink):
        with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
            writer.write_table(table, max_chunksize=max(2, len(table) // 3))

    return written(write)


def same(got, expected):
    assert got.schema.types == expected.schema.types, (got.schema, expected.schema)
    for name in expected.column_names:
        assert got[name].equals(expected[name]), (name, got[name], expected[name])


def text_input():
    csv = (
        "b,i,f,d,s,us,code,empty\n"
        "true,9007199254740993,1,2024-02-29,2024-01-01 10:00:00,2024-01-01T10:00:00.000001+02:00,007,\n"
        "FALSE,,2.5,,2024-01-02,,12,\n"
    )
    expected = {
        "b": [True, False],
        "i": [9007199254740993, None],
        "f": [1.0, 2.5],
        "d": [dt.date(2024, 2, 29), None],
        "s": pa.array([1704103200, 1704153600], pa.timestamp("s")),
        "us": pa.array([1704096000000001, None], pa.timestamp("us", "UTC")),
        "code": ["007", "12"],
        "empty": pa.array([None, None], pa.string()),
    }
    same(arrow_of(csv.encode()), pa.table(expected))
    same(parquet_of(csv.encode()), pa.table(expected | {"s": expected["s"].cast(pa.timestamp("ms"))}))
    for read in (arrow_of, parquet_of):
        same(read(b"a,b\n"), pa.table({name: pa.array([], pa.string()) for name in "ab"}))
    same(arrow_of(b'{"a":1}\n{"b":[1.0]}\n'), pa.table({"a": [1, None], "b": [None, "[1.0]"]}))


def arrow_input():
    for new in (pa.ipc.new_stream, pa.ipc.new_file):
        for compression in (None, "lz4", "zstd"):
            assert rows_of(ipc(TABLE, new, compression=compression)) == ROWS, (new, compression)
    frame = pl.from_arrow(TABLE)
    for compression in ("uncompressed", "lz4", "zstd"):
        assert rows_of(written(lambda sink, c=compression: frame.write_ipc(sink, compression=c))) == ROWS
        assert rows_of(written(lambda sink, c=compression: frame.write_ipc_stream(sink, compression=c))) == ROWS
    pandas = pd.DataFrame(
        {"c": pd.Categorical(["x", None, "y"]), "t": pd.to_datetime([NANOS, None, 0]), "f": [1, None, 2]}
    )
    expected = [
        {"c": "x", "t": "2023-11-14T22:13:20.123456789", "f": 1.0},
        {"c": None, "t": None, "f": None},
        {"c": "y", "t": "1970-01-01T00:00:00.000000000", "f": 2.0},
    ]
    assert rows_of(written(pandas.to_feather)) == expected
    assert rows_of(written(pandas.to_parquet)) == expected
    assert rows_of(pandas[["c", "f"]].to_json().encode()) == [{"c": r["c"], "f": r["f"]} for r in expected]

    growing = [pa.DictionaryArray.from_arrays(pa.array([n], pa.int64()), list("abc")[: n + 1]) for n in range(3)]
    deltas = ipc(pa.table({"d": pa.chunked_array(growing)}), emit_dictionary_deltas=True)
    assert rows_of(deltas) == [{"d": "a"}, {"d": "b"}, {"d": "c"}]
    union = pa.UnionArray.from_sparse(pa.array([0, 1], pa.int8()), [pa.array([1, 2]), pa.array(["a", "b"])])
    rare = pa.table(
        {
            "u": union,
            "span": pa.array([1500, -1], pa.duration("ms")),
            "gap": pa.array([(1, 2, 3), None], pa.month_day_nano_interval()),
            "wide": pa.array([Decimal("-" + "9" * 60), None], pa.decimal256(70, 2)),
            "half": pa.array([1.5, None], pa.float16()),
        }
    )
    assert rows_of(ipc(rare)) == [
        {
            "u": 1,
            "span": "PT1.500S",
            "gap": {"months": 1, "days": 2, "nanoseconds": 3},
            "wide": f"-{'9' * 60}.00",
            "half": 1.5,
        },
        {"u": "b", "span": "-PT0.001S", "gap": None, "wide": None, "half": None},
    ]


def parquet_both_ways():
    pairs = pa.array([[("k", 1), ("l", None)], None, []], pa.map_(pa.string(), pa.int64()))
    table = TABLE.append_column("map", pairs)
    for compression in ("none", "snappy", "gzip", "brotli", "zstd", "lz4"):
        for version in ("1.0", "2.0"):
            options = {"compression": compression, "data_page_version": version, "row_group_size": 2}
            same(arrow_of(written(lambda sink, o=options: pq.write_table(table, sink, **o))), table)
    same(arrow_of(written(lambda sink: pq.write_table(table, sink, store_decimal_as_integer=True))), table)
    assert rows_of(written(pl.from_arrow(TABLE).write_parquet)) == ROWS
    same(parquet_of(ipc(table)), table)


def large():
    count = 300_000
    table = pa.table(
        {
            "id": pa.array(range(count)),
            "x": pa.array(None if n % 7 == 0 else n / 3 for n in range(count)),
            "s": pa.array(f"row, {n % 1000}" for n in range(count)),
            "even": pa.array(n % 2 == 0 for n in range(count)),
        }
    )
    csv = written(lambda sink: pyarrow.csv.write_csv(table, sink))
    same(arrow_of(csv), table)
    same(arrow_of(written(lambda sink: pq.write_table(table, sink))), table)
    same(parquet_of(ipc(table, compression="lz4")), table)
    same(pyarrow.csv.read_csv(on_disk(convert(ipc(table, pa.ipc.new_file, compression="zstd"), "csv"))), table)


def library_output():
    expected = pa.table({"n": [1, None, 2**62], "s": ["a", None, "a"]})
    for name in ("rows.arrow", "table.arrow"):
        same(arrow_of(Path(name).read_bytes()), expected)


globals()[sys.argv[1]]()
