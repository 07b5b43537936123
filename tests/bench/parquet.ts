// Parquet to Arrow and back, against pyarrow. Ours also hashes the table, and sends it to a store or fetches it.
// PARQUET_FILES chooses among the files, as in 1M,wide.
import { compare, SCALE, timed, timedAfresh } from "./harness.ts";

const FILES = {
  "1M": `${1e6 * SCALE} rows`,
  "10M": `${1e7 * SCALE} rows`,
  wide: `${1e6 * SCALE} rows of 80 columns`,
  group: `${1e7 * SCALE} rows in one row group`,
  vectors: `${2e4 * SCALE} lists of 768 floats`,
};

export async function parquet(w) {
  await w.serve("--no-broker");
  for (const name of Deno.env.get("PARQUET_FILES")?.split(",") ?? Object.keys(FILES)) {
    const python = (action) => `$PYTHON ${import.meta.dirname}/parquet.py ${action} ${name}`;
    await timed(w, `${python("make")} ${SCALE}`);
    await compare(
      `Parquet to Arrow, ${FILES[name]}`,
      timedAfresh(w, "data/files/*", `$NB pub s --table ${name}.parquet --no-publish > message`),
      timedAfresh(w, `${name}.arrow`, python("read")),
    );
    await compare(
      `Arrow to Parquet, ${FILES[name]}`,
      timedAfresh(
        w,
        "ours.parquet",
        "$NB decode message --format raw --table-format parquet > ours.parquet",
      ),
      timedAfresh(w, "peer.parquet", python("write")),
    );
    await timed(w, python("check"));
    await w.shell(`rm -f ${name}.parquet ${name}.arrow`);
  }
}
