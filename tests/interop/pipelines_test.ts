// Pipelines with Python's workers and readers, and with `nats service`.
import assert from "node:assert/strict";
import { NATS_CLI } from "../../.scripts/nats_cli.ts";
import { peer } from "../support/python.ts";
import { e2e, ROOT } from "../support/world.ts";

const WORKER = `${peer("python")} ${ROOT}/docs/examples/worker.py`;

e2e("the manual's Python worker works under replay, sub and reply", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  const sub = await w.listen(["sub", "s", "--count", "2", "--worker", WORKER]);
  await w.listen(["reply", "ask", "--worker", WORKER]);
  await w.run("pub s --lines -J", { stdin: "a\né\n" });
  assert.deepEqual((await sub.exits()).lines, ["A", "É"]);
  assert.deepEqual((await w.run(["replay", "s", "--durable", "d", "--worker", WORKER])).lines, ["A", "É"]);
  assert.equal((await w.run("request ask b --format raw")).stdout, "B");

  w.file("lazy.py", w.text(`${ROOT}/docs/examples/worker.py`).replace(", flush=True", ""));
  const lazy = w.start(["replay", "s", "--worker", `env -u PYTHONUNBUFFERED ${peer("python")} lazy.py`]);
  await lazy.until(() => /flush/.test(lazy.stderr));
  assert.equal(lazy.stdout, "");
});

e2e("pyarrow and DuckDB read every row of 1,000 messages whose columns differ", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  const rows = (from) =>
    Array.from({ length: 500 }, (_, at) => {
      const id = from + at;
      const row = {
        id,
        value: id < 700 ? 1 : 1.5,
        [`extra_${id % 10}`]: id,
        name: id % 2 ? `n,${id}` : undefined,
      };
      return `${JSON.stringify(row)}\n`;
    }).join("");
  await w.run("pub s --lines --type dictionary -J", { stdin: rows(0) });
  await w.run("pub s --lines --type table -J", { stdin: rows(500) });
  await w.shell(
    "for f in parquet arrow csv; do natsbridge replay s --format table --table-format $f > all.$f; done",
  );
  const { lines } = await w.spawn(peer("python"), [`${ROOT}/tests/interop/one_table.py`]).exits();
  assert.deepEqual(lines, Array(5).fill("13 1000 499500 1150.0 100 500"));
});

e2e("a service shows in nats service ls, info and stats, with true counts", async (w) => {
  await w.serve();
  await w.listen(["reply", "ask", "--service", "gray", "--exec", "grep ok"]);
  await w.run("request ask ok");
  await w.run("request ask ok");
  await w.run("request ask no", { code: 8 });
  const nats = async (...args) => (await w.spawn(NATS_CLI, ["service", ...args]).exits()).stdout;
  assert.match(await nats("ls"), /gray/);
  assert.match(await nats("info", "gray"), /Subject: ask[^]*Queue Group: natsbridge/);
  const [{ endpoints: [stats] }] = JSON.parse(await nats("stats", "gray", "--json"));
  assert.deepEqual([stats.num_requests, stats.num_errors], [3, 1]);
  assert.match(stats.last_error, /status 1/);
  assert.ok(stats.processing_time > stats.average_processing_time && stats.average_processing_time > 0);
  await w.run("reply ask hi --service a.b", { code: 2, said: /invalid service name/ });
});
