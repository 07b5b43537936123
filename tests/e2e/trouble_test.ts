// The short form of tests/long/trouble_test.ts.
import { runThroughTrouble } from "../long/trouble.ts";
import { e2e } from "../support/world.ts";

e2e(
  "200 jobs pass two stages through trouble, on default flags, and none is lost or doubled",
  (w) =>
    runThroughTrouble(w, {
      jobs: 200,
      // The bad jobs come late, so that the stream of dead letters is made while a node is dead.
      firstBad: 181,
      withBadJob: "gives-up",
      outages: { dependency: 1000, fileServer: 4000, full: 0 },
    }),
);
