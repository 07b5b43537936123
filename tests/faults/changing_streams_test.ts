import { LEAVING_CASES } from "../support/leaving_cases.ts";
import { REWOUND_CASES } from "../support/rewound_cases.ts";
import { e2e } from "../support/world.ts";

for (const [name, body] of Object.entries({ ...LEAVING_CASES, ...REWOUND_CASES })) {
  e2e(name, async (w) => body(w, await w.broker()));
}
