import { run } from "./cli/run.ts";

await run(Deno.args);
