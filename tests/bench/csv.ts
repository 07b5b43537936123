// CSV to Arrow and back, against pyarrow. Ours also hashes the table, and sends it to a store or fetches it.
import { BASELINE, compare, SCALE, timedAfresh, writeCsv } from "./harness.ts";

export async function csv(w) {
  const rows = 1e6 * SCALE;
  const python = `$PYTHON ${import.meta.dirname}/convert.py`;
  await writeCsv(w, "in.csv", rows);
  await w.serve("--no-broker");
  await compare(
    `CSV to Arrow, ${rows} rows`,
    timedAfresh(w, "data/files/*", "$NB pub s --table in.csv --no-publish > message"),
    timedAfresh(w, "peer.arrow", `${python} in.csv peer.arrow`),
  );
  await compare(
    `Arrow to CSV, ${rows} rows`,
    timedAfresh(w, "ours.csv", "$NB decode message --format raw --table-format csv > ours.csv"),
    timedAfresh(w, "peer.csv", `${python} peer.arrow > peer.csv`),
  );
  await w.shell("cmp ours.csv in.csv");
  if (!BASELINE) await w.shell(`tr -d '"' < peer.csv | cmp - in.csv`);
}
