"""The peer of the table benchmark, on one thread: convert.py CSV ARROW, or convert.py ARROW > CSV."""

import sys

import pyarrow as pa
import pyarrow.csv

pa.set_cpu_count(1)
pa.set_io_thread_count(1)
if len(sys.argv) == 3:
    table = pyarrow.csv.read_csv(sys.argv[1], pyarrow.csv.ReadOptions(use_threads=False))
    with pa.ipc.new_stream(sys.argv[2], table.schema) as writer:
        writer.write_table(table)
else:
    pyarrow.csv.write_csv(pa.ipc.open_stream(pa.memory_map(sys.argv[1])).read_all(), sys.stdout.buffer)
