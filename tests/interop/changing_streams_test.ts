import { NEW_BROKER, NEW_VERSION } from "../../.scripts/new_broker.ts";
import { LEAVING_CASES } from "../support/leaving_cases.ts";
import { memoryStreamRestarts, REWOUND_CASES } from "../support/rewound_cases.ts";
import { e2e } from "../support/world.ts";

for (const [name, body] of Object.entries({ ...LEAVING_CASES, ...REWOUND_CASES })) {
  e2e(`on ${NEW_VERSION}, ${name}`, async (w) => body(w, await w.broker({}, { program: NEW_BROKER })));
}

e2e(
  `on ${NEW_VERSION}, a memory stream whose node restarts ends its readers with exit 6`,
  (w) => memoryStreamRestarts(w, { program: NEW_BROKER }),
);
