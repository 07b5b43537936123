import { writingCases } from "./writing_cases.ts";

writingCases("");
