import { pruneWhileBusy } from "./busy_prune.ts";
import { e2e } from "../support/world.ts";

e2e("prunes among steady traffic delete nothing that is named, and leave nothing else", async (w) => {
  await w.serve();
  await pruneWhileBusy(w);
});
