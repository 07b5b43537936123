// `--exec` when a command dies in an odd way, and when descriptors run out.
import assert from "node:assert/strict";
import { direct, line } from "../support/data.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

const messages = (...texts) => texts.map((text) => line([direct("n", text)])).join("");

e2e("a command that dies of a signal with no name fails its message, and the next runs", async (w) => {
  const command = 'test "$(wc -c)" = 4 || kill -40 $$; echo handled';
  const { lines } = await w.run(["decode", "--exec", command], {
    stdin: messages("x".repeat(100_000), "small", "next"),
    code: 8,
    said: /killed by signal 40[^]*killed by signal 40/,
  });
  assert.deepEqual(lines, ["handled"]);
}, LINUX_ONLY);

e2e("more commands than there are descriptors for: the limit is named, and no folder stays", async (w) => {
  const stdin = messages(...Array(40).fill("x".repeat(100_000)));
  await Promise.all(
    [48, 49, 50, 51].map((limit) =>
      w.shell(
        `ulimit -n ${limit}; natsbridge decode --concurrency 32 --exec 'touch "$NATSBRIDGE_DIR/own"; sleep 1'`,
        {
          stdin,
          code: 1,
          said: /Too many open files.*ulimit -n.*\n.*--concurrency/,
        },
      )
    ),
  );
  assert.deepEqual(w.list("tmp"), []);
}, LINUX_ONLY);
