// Peak memory of `stream export` and `stream import`, at a tenth of each size and at all of it. ARCHIVE_MESSAGES and
// ARCHIVE_GB set the sizes; the large one needs three times its size on the disk.
import assert from "node:assert/strict";
import { statfsSync } from "node:fs";
import { report, SCALE, timed, writeLines } from "./harness.ts";

const MESSAGES = Number(Deno.env.get("ARCHIVE_MESSAGES") ?? 1_000_000 * SCALE);
const GB = Number(Deno.env.get("ARCHIVE_GB") ?? 4 * SCALE);

const figures = ({ seconds, peak }) => `${seconds.toFixed(1)} s, ${peak.toFixed(0)} MB`;

/** Fills a stream, takes it through an archive with its files deleted, and compares what `replay` gives. */
async function trip(w, title, fill) {
  const { streams } = await w.jetstream();
  const digest = async () => (await timed(w, "sha256sum < <($NB replay a --format raw)")).stdout;
  const clear = async () => {
    await streams.delete("A");
    await timed(w, "find data/files -mindepth 1 -delete");
  };
  await streams.add({ name: "A", subjects: ["a"] });
  await timed(w, fill);
  const before = await digest();
  const out = await timed(w, "$NB stream export A a.tar");
  await clear();
  const back = await timed(w, "$NB stream import a.tar");
  const again = await timed(w, "$NB stream import - < a.tar");
  assert.equal(await digest(), before);
  await clear();
  Deno.removeSync(w.path("a.tar"));
  report(`${title}: export ${figures(out)} | import ${figures(back)} | once more ${figures(again)}`, {
    [`${title}, export`]: out,
    [`${title}, import`]: back,
    [`${title}, once more`]: again,
  });
}

export async function archive(w) {
  await w.serve();
  for (const count of MESSAGES > 0 ? [Math.ceil(MESSAGES / 10), MESSAGES] : []) {
    await writeLines(w, count);
    await trip(w, `An archive of ${count} messages`, "$NB pub a --lines -J < lines");
  }
  const { bavail, bsize } = statfsSync(w.dir);
  assert.ok(bavail * bsize > 3.2e9 * GB, `${GB} GB needs more free disk: lower ARCHIVE_GB`);
  for (const bytes of GB > 0 ? [GB * 1e8, GB * 1e9].map(Math.round) : []) {
    const fill = `$NB pub a -J < <(head -c ${bytes} /dev/urandom)`;
    await trip(w, `An archive of a ${bytes / 1e9} GB payload`, fill);
  }
}
