import { offlineCase } from "../faults/writing_cases.ts";

offlineCase("");
