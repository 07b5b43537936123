"""pyarrow, polars and DuckDB as judges of Parquet, for tables_parquet_test.ts: tables_parquet.py CHECK NATSBRIDGE."""

import base64
import datetime as dt
import io
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import peer
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq


def run(*args, stdin=b"", code=0):
    done = subprocess.run([sys.argv[2], *args], input=stdin, capture_output=True, check=False)
    assert done.returncode == code, (args, done.returncode, done.stderr)
    return done.stderr.decode() if code else done.stdout


def send(path, code=0):
    return run("pub", "s", "--no-publish", "--threshold", "45MB", "--table", str(path), code=code)


def read(path):
    raw = base64.b64decode(json.loads(send(path))["payloads"][0]["data"])
    table = peer.to_value(raw, "table")
    assert pl.read_ipc_stream(raw).height == table.num_rows
    return table


def read_large(path):
    raw = run("decode", "--format", "raw", stdin=run("pub", "s", "--no-publish", "--table", path))
    return peer.to_value(raw, "table")


def exactly(path, given):
    got = read_large(path)
    assert got.equals(given.cast(got.schema)), path
    return got


def in_small_batches(path, given):
    largest = max(batch.nbytes for batch in exactly(path, given).to_batches())
    assert largest < 12_000_000, (path, largest)


def refused(path, *words):
    said = send(path, code=6)
    assert all(word in said for word in words), said


def from_duckdb(select, version="v1"):
    duckdb.sql(f"copy ({select}) to 'duck.parquet' (parquet_version {version})")
    return "duck.parquet"


def same(got, expected):
    assert got.column_names == expected.column_names
    for name in expected.column_names:
        # Text tells NaN from NaN, and -0.0 from 0.0, as equality does not.
        assert repr(got[name].to_pylist()) == repr(expected[name].to_pylist()), name


def public_files():
    """None may be refused. Release 4029e6e gave the same rows for all but int96_from_spark, map_no_value and
    repeated_primitive_no_list, where it was wrong."""

    def check(path):
        got = read(path)
        if path.stem == "int96_from_spark":
            # Both judges overflow. These are the microseconds that Spark was given.
            given = [1704141296123456, 1704070800000000, 253402225200000000, 1735599600000000, None]
            assert got["a"].type == pa.timestamp("us")
            assert got["a"].cast(pa.int64()).to_pylist() == [*given, 9089380393200000000]
        elif path.stem == "incorrect_map_schema":
            same(got, duckdb.connect().read_parquet(str(path)).to_arrow_table())
        else:
            same(got, pq.read_table(path))

    paths = sorted(Path(sys.argv[3]).glob("*.parquet"))
    assert paths
    list(ThreadPoolExecutor(2).map(check, paths))


def logical_types():
    frame = pd.DataFrame(
        {
            "span": pd.to_timedelta([1500, None], unit="ms"),
            "at": pd.to_datetime([0, 1], utc=True).tz_convert("Europe/Oslo"),
            "kind": pd.Categorical(["a", "b"]),
        },
        index=pd.RangeIndex(2020, 2010, -5, name="year"),
    )
    frame.to_parquet("frame.parquet")
    got, given = read("frame.parquet"), pq.read_table("frame.parquet")
    assert got.schema.types == [*given.schema.types[:2], pa.string(), pa.int64()], got.schema
    same(got, given.append_column("year", [[2020, 2015]]))

    spans = pa.table({"s": pa.array([[{"d": 5}], None], pa.large_list(pa.struct({"d": pa.duration("s")})))})
    pq.write_table(spans, "spans.parquet")
    same(read("spans.parquet"), spans)

    years = [dt.datetime.min, None, dt.datetime.max]
    old = pa.table({"far": years, "inside": [[year] for year in years], "near": pa.array([1, -1, 0], "timestamp[ns]")})
    pq.write_table(old, "old.parquet", use_deprecated_int96_timestamps=True, row_group_size=1)
    same(read("old.parquet"), old)

    uuid = "550e8400-e29b-41d4-a716-446655440000"
    select = f"select ['{uuid}'::uuid, null] ids, interval '14 months 3 days 1.5 seconds' gap, 4294967295::uint32 ip"
    gap = {"months": 14, "days": 3, "nanoseconds": 1_500_000_000}
    assert read(from_duckdb(select)).to_pylist() == [{"ids": [uuid, None], "gap": gap, "ip": 2**32 - 1}]
    refused(from_duckdb("select 1 n, 'infinity'::date valid_to"), '"valid_to"', "infinite")
    refused(from_duckdb("select ['-infinity'::timestamp] since"), '"since"', "infinite")


def long_row_groups():
    """Batches, and the parts of a row group that is too large to hold, cut through pages of every kind."""
    select = """select n, if(n % 7 = 0, null, n / 3) x, 'name ' || n % 999 few, md5(n::text) many, n % 3 = 0 flag,
        {'a': if(n % 5 = 0, null, n)} nest, repeat('long', 120) wide from range(300000) t(n)"""
    table = duckdb.sql(select).to_arrow_table()
    listed = table.append_column("list", pa.array([n] * (n % 2) for n in range(len(table))))
    delta = {"use_dictionary": False, "column_encoding": {"n": "DELTA_BINARY_PACKED", "many": "DELTA_BYTE_ARRAY"}}
    large_pages = {"data_page_size": 5_000_000, "max_rows_per_page": 10**6, "compression": "none"}
    cases = (table, {}), (table, {"data_page_version": "2.0", **delta}), (listed, {}), (table, large_pages)
    for given, options in cases:
        pq.write_table(given, "long.parquet", **{"data_page_size": 30_000, **options})
        assert read_large("long.parquet").equals(given), options


def differences():
    """Integers in DELTA_BINARY_PACKED."""
    steps = ", ".join(f"n * 10 + (hash(n + {column}) % 7)::int c{column}" for column in range(12))
    wild = "((hash(n) % 4294967296)::bigint - 2147483648)::int"
    for columns in (
        steps,
        # The first row group of "later" has a dictionary.
        f"""if(n % 9 = 0, null, {wild}) signed, (hash(n) % 4294967296)::uint32 unsigned, if(n < 130000, 1, {wild}) later,
            {{'text': n::text, 'numbers': [{wild}, null]}} nest""",
    ):
        select = f"select {columns} from range(300000) t(n)"
        in_small_batches(from_duckdb(select, "v2"), duckdb.sql(select).to_arrow_table())

    wraps = (np.arange(1_000_000) * 2654435761).astype("i4")
    table = pa.table({"wraps": wraps, "text": wraps.astype(str)})
    options = {"use_dictionary": False, "column_encoding": {"wraps": "DELTA_BINARY_PACKED"}}
    pq.write_table(table, "wraps.parquet", max_rows_per_page=300_000, **options)
    in_small_batches("wraps.parquet", table)


def large_row_groups():
    """Vectors and wide tables, as their tools write them."""
    random = np.random.default_rng(1)

    def lists(values, length):
        return pa.table({"v": pa.ListArray.from_arrays(np.arange(0, len(values) + 1, length), values)})

    # More values than a batch may have.
    many = lists(random.integers(0, 2, 70_000_000, bool), 1000)
    pq.write_table(many, "many.parquet")
    in_small_batches("many.parquet", many)
    uneven = pa.concat_tables([lists(random.random(200_000), 1), lists(random.random(4_000_000), 1000)])
    for version in ("1.0", "2.0"):
        pq.write_table(uneven, "uneven.parquet", data_page_version=version)
        exactly("uneven.parquet", uneven)

    wide = pa.table({f"c{n}": random.random(60_000) for n in range(50)} | {"word": ["word"] * 60_000})
    pq.write_table(wide, "wide.parquet", compression="none", max_rows_per_page=60_000, write_statistics=False)
    in_small_batches("wide.parquet", wide)
    Path("bad.parquet").write_bytes(Path("wide.parquet").read_bytes().replace(b"word", b"\xfford", 1))
    refused("bad.parquet", '"word"')

    # A row group of few rows would make the footer, which is held whole, a large part of the file.
    wider = pa.table({f"c{n}": random.random(2000) for n in range(1000)})
    pq.write_table(wider, "wider.parquet")
    sent = run("pub", "s", "--no-publish", "--table", "wider.parquet")
    Path("back.parquet").write_bytes(run("decode", "--format", "raw", "--table-format", "parquet", stdin=sent))
    back = pq.ParquetFile("back.parquet")
    assert back.read().equals(wider)
    assert back.num_row_groups == 1


def uneven_rows():
    """Long texts that a file stores once, or that stand together among short ones."""

    def texts(long):
        return [None if n % 11 == 0 else long(n) if 150_000 < n < 160_000 else str(n % 6000) for n in range(200_000)]

    shared = pa.table({"text": texts(lambda n: "x" * 4000)})
    duckdb.register("shared", shared)
    exactly(from_duckdb("select * from shared"), shared)
    pl.from_arrow(shared).write_parquet("polars.parquet")
    exactly("polars.parquet", shared)
    nested = "select {'inner': if(text = '7', [], [[text], null, ['a']])} nest from shared"
    exactly(from_duckdb(nested), duckdb.sql(nested).to_arrow_table())
    alike = pa.table({"text": texts(lambda n: "x" * 4000 + str(n))})
    listed = pa.table({"text": [[text, text] for text in alike["text"].to_pylist()]})
    delta = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
    small_pages = {"data_page_size": 500_000, "write_batch_size": 64}
    for name, given, options in (
        ("dictionary", shared, {"compression": "zstd"}),
        ("plain", alike, {"use_dictionary": False, **small_pages}),
        ("full dictionary", alike, small_pages),
        ("prefixes", alike, delta),
        ("listed prefixes", listed, {"data_page_version": "2.0", **delta}),
    ):
        pq.write_table(given, f"{name}.parquet", **options)
        exactly(f"{name}.parquet", given)

    # A null takes no room, however long the dictionary's entries are.
    sparse = "select if(n < 50, repeat('x', 20000), null) as text from range(100000) t(n)"
    exactly(from_duckdb(sparse), duckdb.sql(sparse).to_arrow_table())


def written():
    def floats(kind):
        return pa.array([-0.0, 0.0, None, float("nan")], kind)

    text = ["a", None, "longer than a view holds", "a"]
    lists = [[1, None], None, [2, 3], [4, 5]]
    # Each column, and the type that it is written as.
    columns = {
        "zero": (floats(pa.float64()), None),
        "half": (floats(pa.float32()).cast(pa.float16()), pa.float32()),
        "u64": (pa.array([2**64 - 1, None, 0, 1], pa.uint64()), None),
        "flag": (pa.array([True, None, False, True]), None),
        "text": (pa.array(text), None),
        "view": (pa.array(text, pa.string_view()), pa.string()),
        "pooled": (pa.array(text).dictionary_encode(), pa.string()),
        "seconds": (pa.array([1, None, -1, 0], pa.timestamp("s")), pa.timestamp("ms")),
        "zoned": (pa.array([1, None, -1, 0], pa.timestamp("us", "Europe/Oslo")), None),
        "offset": (pa.array([1, None, -1, 0], pa.timestamp("us", "+05:30")), pa.timestamp("us", "UTC")),
        "clock": (pa.array([1, None, 86399, 0], pa.time32("s")), pa.time32("ms")),
        "day": (pa.array([86_400_000, None, 0, 0], pa.date64()), pa.date32()),
        "money": (pa.array([Decimal("-1.25"), None, 0, 7], pa.decimal64(12, 2)), pa.decimal128(12, 2)),
        "wide": (pa.array([Decimal("-1.25"), None, 0, 7], pa.decimal128(38, 2)), None),
        "pair": (pa.array(lists, pa.list_(pa.int64(), 2)), pa.list_(pa.int64())),
        "large": (pa.array(lists, pa.large_list(pa.int64())), pa.list_(pa.int64())),
        "deep": (pa.array([[{"x": ["a"], "y": True}, None], [], None, [{"x": None, "y": False}]]), None),
        "map": (pa.array([[("k", 1)], None, [], [("l", None)]], pa.map_(pa.string(), pa.int64())), None),
    }
    small = pa.table({name: array for name, (array, _) in columns.items()})
    plain = pa.table(
        {name: pa.array(array.to_pylist(), kind) if kind else array for name, (array, kind) in columns.items()}
    )
    # One batch, which is long enough to be written in pieces.
    table, expected = (pa.concat_tables([t] * 5000).combine_chunks() for t in (small, plain))
    with pa.ipc.new_stream("in.arrow", table.schema) as writer:
        writer.write_table(table)
    Path("out.parquet").write_bytes(
        run("decode", "--format", "raw", "--table-format", "parquet", stdin=send("in.arrow"))
    )
    assert pq.read_schema("out.parquet").types == expected.schema.types
    for got in (pq.read_table("out.parquet"), duckdb.read_parquet("out.parquet").to_arrow_table(), read("out.parquet")):
        got = got.cast(expected.schema)
        same(got.select([0, 1]), expected.select([0, 1]))
        for name in expected.column_names[2:]:
            assert got[name].equals(expected[name]), name
    assert pl.read_parquet("out.parquet").equals(pl.from_arrow(expected))


def bad_files():
    def saved(table, change=lambda data: data, **options):
        sink = io.BytesIO()
        pq.write_table(table, sink, **options)
        Path("bad.parquet").write_bytes(change(sink.getvalue()))
        return "bad.parquet"

    table = pa.table({"n": [1, 2], "word": ["first", "second"]})
    plain = {"compression": "none", "write_statistics": False}
    refused(saved(table, lambda data: data[:-20]), "cut short")
    refused(saved(table, lambda data: b"PARE" + data[4:-4] + b"PARE"), "encrypted")
    refused(saved(table, lambda data: data.replace(b"first", b"\xffirst"), **plain), '"word"')
    refused(
        saved(table, lambda data: data.replace(b"first", b"worst"), write_page_checksum=True, **plain),
        '"word"',
        "checksum",
    )
    rows = range(500_000)
    tall = pa.table({"n": rows, "word": [f"word {n:020}" for n in rows], "m": rows})
    for row in (250_000, 499_999):
        word = f"word {row:020}".encode()
        damaged = saved(tall, lambda data, word=word: data.replace(word, b"\xff" + word[1:]), **plain)
        refused(damaged, '"word"')
    long = pa.DictionaryArray.from_arrays(pa.repeat(0, 1_000_000), ["x" * 500_000])
    said = run("pub", "s", "--no-publish", "--table", saved(pa.table({"d": long}), compression="zstd"), code=6)
    assert "over the limit" in said, said
    # A footer that states the size of the texts is refused before the damage in a page is met.
    stated = saved(pa.table({"d": long}), lambda data: data.replace(b"xx", b"\xffx", 1), compression="none")
    refused(stated, "over the limit")


globals()[sys.argv[1]]()
