import { longRun } from "../support/long_run.ts";
import { e2e } from "../support/world.ts";

e2e(
  "300 links pass through the main job, and nothing grows",
  (w) => longRun(w, { rounds: 10, perRound: 30, spareMemory: 100e6 }),
  {
    ignore: Deno.build.os !== "linux",
  },
);
