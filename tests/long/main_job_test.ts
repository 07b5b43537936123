import { longRun } from "./long_run.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

e2e("5,000 links pass through the main job, and nothing grows after the first 500", async (w) => {
  // A process that kept each payload would grow by 135 MB.
  await longRun(w, { rounds: 50, perRound: 100, bytes: 30_000, spareMemory: 45e6 });
}, LINUX_ONLY);
