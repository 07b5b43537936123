import { memoryStreamRestarts } from "../support/rewound_cases.ts";
import { e2e } from "../support/world.ts";

e2e("a memory stream whose node restarts ends its readers with exit 6", (w) => memoryStreamRestarts(w));
