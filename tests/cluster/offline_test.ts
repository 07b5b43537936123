import { offlineCase } from "../support/writing_cases.ts";

offlineCase("");
