import { pruneWhileBusy } from "../long/busy_prune.ts";
import { e2e } from "../support/world.ts";

e2e(
  "on three nodes, prunes among steady traffic delete nothing that is named, and leave nothing else",
  async (w) => {
    await w.cluster();
    w.env.NATSBRIDGE_STORE = "nats-obj://files";
    await pruneWhileBusy(w, "--replicas 3");
  },
);
