import { longRun } from "../long/long_run.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

e2e("300 links pass through the main job, and nothing grows", async (w) => {
  // A process that kept each payload would grow by 108 MB.
  await longRun(w, { rounds: 10, perRound: 30, bytes: 400_000, spareMemory: 50e6 });
}, LINUX_ONLY);
