// The built program closes what it opens. `deno bundle --minify` drops a `using` whose variable is used once.
import assert from "node:assert/strict";
import { e2e } from "../support/world.ts";

const MESSAGES = 150;

e2e("serve and replay --out handle more messages than they may have descriptors", async (w) => {
  const script = `seq ${MESSAGES} | natsbridge pub jobs.a --lines -J --threshold 1 &&
    natsbridge replay jobs.a --out saved`;
  w.file("job.sh", `natsbridge stream add JOBS 'jobs.>' && ${script}`);
  await w.shell("ulimit -n 128; natsbridge serve -- sh job.sh");
  assert.equal(w.list("saved").length, MESSAGES);
});
