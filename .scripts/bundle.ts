// The bundle that every form of the product runs: dist/natsbridge, the installed command, the tarball, the binary.
import { dirname, join } from "node:path";
import { getBinaryPath } from "nats-server-linux-x64";

/** The top of the checkout. */
export const ROOT: string = dirname(import.meta.dirname!);

/** V8's flags. Without them, buffers that have been let go of pile up before they are collected. */
export const V8_FLAGS = "--v8-flags=--max-semi-space-size=8";

/** How Deno is told to run the bundle, whatever project the user is standing in. */
export const RUN_FLAGS: string[] = ["run", "--quiet", "--allow-all", "--no-config", "--no-lock", V8_FLAGS];

/** Runs a program in the checkout, and throws unless it succeeds. */
export async function must(
  program: string,
  args: string[],
  options: Deno.CommandOptions = {},
): Promise<void> {
  const { success } = await new Deno.Command(program, { args, cwd: ROOT, stdin: "null", ...options }).spawn()
    .status;
  if (!success) throw new Error(`${program} ${args[0]} failed`);
}

/** Removes a file or folder if it is there. */
export async function remove(path: string): Promise<void> {
  await Deno.remove(path, { recursive: true }).catch((error) => {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  });
}

const REQUIRE_SHIM =
  /import ?\{ ?createRequire as (\w+) ?\} from "node:module";\s*var ([\w$]+) ?= ?\1\(import\.meta\.url\)/;

/** Bundles an entry point into `folder`, in chunks, so that a command loads only what it uses. */
export async function bundle(entry: string, folder: string): Promise<void> {
  await remove(folder);
  await must(Deno.execPath(), [
    "bundle",
    "--quiet",
    "--frozen-lockfile",
    "--minify",
    "--code-splitting",
    "--outdir",
    folder,
    entry,
  ]);
  for await (const { name } of Deno.readDir(folder)) {
    // The bundler gives CommonJS packages a `require` from `node:module`, which takes as long to load as all the
    // rest of a short command. They require only built-in modules, which need no loader.
    const code = (await Deno.readTextFile(join(folder, name)))
      .replace(REQUIRE_SHIM, "var $2=(id)=>globalThis.process.getBuiltinModule(id)");
    if (code.includes('"node:module"')) throw new Error(`${name} still loads node:module`);
    await Deno.writeTextFile(join(folder, name), code);
  }
}

/** Bundles the command into `folder`, as `main.js`, with the Linux x64 broker where its package looks for it. */
export async function bundleCommand(folder: string, withBroker: boolean): Promise<void> {
  await bundle("src/main.ts", folder);
  if (!withBroker) return;
  await Deno.mkdir(join(folder, "bin"));
  await Deno.copyFile(getBinaryPath(), join(folder, "bin", "nats-server"));
}

/** True where the packaged broker runs. */
export const LINUX_X64: boolean = Deno.build.os === "linux" && Deno.build.arch === "x86_64";

/** Quotes a word for the shell. */
export function shellWord(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

/** Writes the script that runs a bundle. `setup` is shell code that sets `$deno` and `$main`; `$here` is its folder. */
export async function writeLauncher(path: string, setup: string): Promise<void> {
  const script = `#!/bin/sh
self=$0
while [ -L "$self" ]; do
  link=$(readlink "$self")
  case $link in /*) self=$link ;; *) self=$(dirname "$self")/$link ;; esac
done
case $self in */*) here=\${self%/*} ;; *) here=. ;; esac
${setup}
export DENO_TLS_CA_STORE="\${DENO_TLS_CA_STORE:-mozilla,system}"
exec "$deno" ${RUN_FLAGS.join(" ")} "$main" "$@"
`;
  await remove(path);
  await Deno.writeTextFile(path, script, { mode: 0o755 });
}
