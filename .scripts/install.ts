// `deno task install [--root DIR]`: DIR/bin/natsbridge, with all that it needs in DIR/lib/natsbridge.
import { homedir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { bundleCommand, remove } from "./bundle.ts";
import { RUN_FLAGS, writeLauncher } from "./launcher.ts";

const { root: given } = parseArgs({ args: Deno.args, options: { root: { type: "string" } } }).values;
// A task runs in the checkout, so a relative path is taken from where the user stood.
const root = resolve(
  Deno.env.get("INIT_CWD") ?? ".",
  given ?? (Deno.env.get("DENO_INSTALL_ROOT") || join(homedir(), ".deno")),
);
const bin = join(root, "bin");
const lib = join(root, "lib", "natsbridge");
const windows = Deno.build.os === "windows";

// A failed build leaves an earlier installation as it was.
await bundleCommand(`${lib}.new`);
// Deno itself is copied too, since one that came from npx lives in a cache.
await Deno.copyFile(Deno.execPath(), join(`${lib}.new`, windows ? "deno.exe" : "deno"));
await remove(lib);
await Deno.rename(`${lib}.new`, lib);

await Deno.mkdir(bin, { recursive: true });
const command = join(bin, windows ? "natsbridge.cmd" : "natsbridge");
if (windows) {
  // Without setlocal, the variable would stay in the user's console.
  const run = `@"${lib}\\deno.exe" ${RUN_FLAGS.join(" ")} "${lib}\\main.js" %*`;
  await Deno.writeTextFile(command, `@setlocal\r\n@set DENO_NO_UPDATE_CHECK=1\r\n${run}\r\n`);
} else {
  await writeLauncher(command, "deno=$here/../lib/natsbridge/deno\nmain=$here/../lib/natsbridge/main.js");
}
console.log(command);
if (!Deno.env.get("PATH")?.split(delimiter).includes(bin)) console.error(`Add ${bin} to your PATH.`);
