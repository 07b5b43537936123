// `deno task build`: dist/lib holds the bundle, and dist/natsbridge runs it with this Deno.
import { join } from "node:path";
import { shellWord } from "../src/common/phrase.ts";
import { bundleCommand, ROOT } from "./bundle.ts";
import { writeLauncher } from "./launcher.ts";

/** Builds, and gives the path of the command. */
export async function build(): Promise<string> {
  const command = join(ROOT, "dist", "natsbridge");
  await bundleCommand(join(ROOT, "dist", "lib"));
  await writeLauncher(
    command,
    `deno=${shellWord(Deno.execPath())}\n[ -x "$deno" ] || deno=deno\nmain=$here/lib/main.js`,
  );
  return command;
}

if (import.meta.main) console.log(await build());
