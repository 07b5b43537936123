import assert from "node:assert/strict";
import { e2e, LINUX_ONLY } from "../support/world.ts";

const peakOf = ({ child }) =>
  1024 * /VmHWM:\s+(\d+)/.exec(Deno.readTextFileSync(`/proc/${child.pid}/status`))[1];

e2e("store ls lists 100,000 uploads in flat memory", async (w) => {
  const count = 100_000;
  const first = await w.serve("--no-broker");
  await w.run("upload -", { stdin: "x" });
  await first.kill("SIGTERM").exits();
  const record = JSON.parse(w.text(`data/files/${w.list("data/files")[0]}/upload.json`));
  for (let n = 1; n < count; n++) {
    const id = String(n).padStart(16, "0");
    w.file(`data/files/${id}/upload.json`, JSON.stringify({ ...record, id }));
  }
  const serve = await w.serve("--no-broker");
  const ls = w.start("store ls", { hold: true });
  let lines = 0;
  const peaks = [];
  ls.read((chunk) => {
    lines += chunk.filter((byte) => byte === 10).length;
    if (lines > [0.2, 0.9][peaks.length] * count) peaks.push({ ls: peakOf(ls), serve: peakOf(serve) });
  });
  // A busy machine can take minutes over this, so each wait is only for more lines.
  while (!ls.status) {
    const before = lines;
    await w.until(() => lines > before || ls.status);
  }
  await ls.exits();
  assert.equal(lines, count);
  for (const name of ["ls", "serve"]) {
    assert.ok(peaks[1][name] - peaks[0][name] < 40e6, JSON.stringify(peaks));
  }
}, LINUX_ONLY);
