// The bundle that every form of the product runs: dist/natsbridge, the installed command, the tarball, the binary.
import { dirname, join } from "node:path";
import { addBroker } from "./broker.ts";
import { HOST } from "./targets.ts";
import { bundleWebPage } from "./web_page.ts";

/** The top of the checkout. */
export const ROOT: string = dirname(import.meta.dirname!);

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

/** Runs `deno bundle`. Nothing is minified, since Node and Deno print the line and the class of an uncaught error. */
export function denoBundle(...args: string[]): Promise<void> {
  return must(Deno.execPath(), ["bundle", "--quiet", "--frozen-lockfile", ...args]);
}

/** Bundles entry points into `folder`, in chunks, so that a program loads only what it uses. Gives the files' paths. */
export async function bundleInChunks(
  folder: string,
  entries: string[],
  flags: string[] = [],
): Promise<string[]> {
  await remove(folder);
  await denoBundle("--code-splitting", "--outdir", folder, ...entries, ...flags);
  return [...Deno.readDirSync(folder)].map(({ name }) => join(folder, name));
}

const DENOS_REQUIRE = `import { createRequire as __deno_internal_createRequire } from "node:module";
var __require = __deno_internal_createRequire(import.meta.url);`;

/**
 * Deno gives CommonJS packages a `require` from `node:module`, which adds a fifth to a start. They require only
 * built-in modules, which need no loader.
 */
function withoutNodeModule(code: string): string {
  const changed = code.replace(
    DENOS_REQUIRE,
    "var __require = (id) => globalThis.process.getBuiltinModule(id);",
  );
  if (changed.includes('"node:module"')) throw new Error("the bundle still loads node:module");
  return changed;
}

/** Deno gives a lazily imported CommonJS module only a default export, and the AWS SDK asks its own for named ones. */
function withNamedExports(code: string, folder: string): string {
  const isCommonJs = (file: string): boolean =>
    /export default [\w$]+\(\);/.test(Deno.readTextFileSync(join(folder, file)));
  return code.replace(
    /\bimport\("(\.\/[^"]+\.js)"\)/g,
    (call, file) => isCommonJs(file) ? `${call}.then((chunk) => ({ ...chunk.default, ...chunk }))` : call,
  );
}

/** Bundles entry points into `folder`, as ES modules for Deno and Node. */
export async function bundleModules(folder: string, entries: string[]): Promise<void> {
  for (const path of await bundleInChunks(folder, entries)) {
    const code = withoutNodeModule(await Deno.readTextFile(path));
    await Deno.writeTextFile(path, withNamedExports(code, folder));
  }
}

/** Writes the worker that Parquet is converted in, and its engine. */
async function bundleParquet(folder: string): Promise<void> {
  await denoBundle("--output", join(folder, "parquet_worker.js"), "src/table/parquet/worker.ts");
  const engine = new URL(import.meta.resolve("parquet-wasm/esm/parquet_wasm_bg.wasm"));
  await Deno.copyFile(engine, join(folder, "parquet_engine.bin"));
}

/** Bundles the command into `folder`, as `main.js`, with the brokers of these targets where they can be had. */
export async function bundleCommand(folder: string, brokers: string[] = [HOST]): Promise<void> {
  await bundleModules(folder, ["src/main.ts"]);
  await bundleWebPage(folder);
  await bundleParquet(folder);
  for (const target of new Set(brokers)) await addBroker(folder, target);
}
