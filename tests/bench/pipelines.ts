// A Python worker, and history as one table.
import assert from "node:assert/strict";
import { ROOT } from "../support/world.ts";
import { BASELINE, compare, report, SCALE, timed, writeLines } from "./harness.ts";

const SCRIPT = `$PYTHON ${ROOT}/tests/bench/worker.py`;

export async function pythonWorker(w) {
  await w.broker();
  const count = Math.round(10_000 * SCALE);
  await writeLines(w, count);
  await w.shell("natsbridge stream add S s && natsbridge pub s --lines -J < lines");
  /** Times so many jobs, and gives the time that all of them would take. */
  const jobs = (command, some = count) => async () => {
    const result = await timed(w, `${command(w.unique("d"), some)} > out`);
    await w.shell(`rev out | cmp - <(head -n ${some} lines)`);
    return { ...result, seconds: result.seconds * count / some };
  };
  const ours = jobs((name) => `$NB replay s --durable ${name} --worker "${SCRIPT} worker"`);
  const exec = (name, some) => `$NB replay s --durable ${name} --count ${some} --exec "${SCRIPT} exec"`;
  await compare(`A Python --worker, ${count} jobs`, ours, jobs(exec, Math.ceil(count / 100)), "--exec");
  if (BASELINE) return;
  await compare("The same", ours, jobs((name, some) => `${SCRIPT} pull ${name} ${some}`), "nats-py");
}

export async function oneTable(w) {
  await w.broker();
  for (const count of [100_000 * SCALE, 1_000_000 * SCALE]) {
    const row = `printf "{\\"id\\":%d,\\"value\\":%d.5,\\"field%d\\":\\"text\\"}\\n", n, n % 977, n % 5`;
    await w.shell(`natsbridge stream add S${count} s${count}`);
    const rows = `<(awk 'BEGIN { for (n = 0; n < ${count}; n++) ${row} }')`;
    await timed(w, `$NB pub s${count} --lines --type dictionary -J < ${rows}`);
    const { seconds, peak } = await timed(
      w,
      `$NB replay s${count} --format table --table-format parquet > out`,
    );
    const counting = `import pyarrow.parquet as p; print(p.read_metadata("out").num_rows)`;
    assert.equal(Number((await timed(w, `$PYTHON -c '${counting}'`)).stdout), count);
    const name = `${count} messages as one Parquet table`;
    report(`${name}: ${seconds.toFixed(2)} s, ${peak.toFixed(0)} MB`, { [name]: { seconds, peak } });
  }
}
