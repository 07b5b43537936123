import { writingCases } from "../support/writing_cases.ts";

writingCases("");
