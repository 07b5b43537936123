import { join } from "node:path";
import { ROOT } from "./world.ts";

/** A program that `deno task test:interop` has installed. */
export const peer = (program) => join(ROOT, ".cache", "python", "bin", program);
