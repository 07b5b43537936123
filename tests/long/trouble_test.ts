import { runThroughTrouble } from "./trouble.ts";
import { e2e } from "../support/world.ts";

e2e(
  "5,000 jobs pass two stages through trouble, on default flags, and none is lost or doubled",
  (w) =>
    runThroughTrouble(w, {
      jobs: 5000,
      // The bad jobs come early, so that the 75 s of their five tries pass during the outages.
      firstBad: 101,
      withBadJob: "fails",
      outages: { dependency: 20_000, fileServer: 30_000, full: 10_000 },
    }),
);
