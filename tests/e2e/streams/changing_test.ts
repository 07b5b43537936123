import { LEAVING_CASES } from "../../support/leaving_cases.ts";
import { e2e } from "../../support/world.ts";

for (const [name, body] of Object.entries(LEAVING_CASES)) {
  e2e(name, async (w) => body(w, await w.broker()));
}
