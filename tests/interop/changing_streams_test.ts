import { NEW_BROKER, NEW_VERSION } from "../../.scripts/new_broker.ts";
import { LEAVING_CASES } from "../support/leaving_cases.ts";
import { e2e } from "../support/world.ts";

for (const [name, body] of Object.entries(LEAVING_CASES)) {
  e2e(`on ${NEW_VERSION}, ${name}`, async (w) => body(w, await w.broker({}, { program: NEW_BROKER })));
}
