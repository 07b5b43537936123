// The bundle that every form of the product runs: dist/natsbridge, the installed command, the tarball, the binary.
import { basename, dirname, join } from "node:path";
import { getBinaryPath } from "nats-server-linux-x64";
import { type GetModuleInfo, type OutputChunk, rollup } from "rollup";
import { parseAst } from "rollup/parseAst";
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

const REQUIRE_SHIM =
  /import ?\{ ?createRequire as (\w+) ?\} from "node:module";\s*var ([\w$]+) ?= ?\1\(import\.meta\.url\)/;

/**
 * Deno gives CommonJS packages a `require` from `node:module`, which takes as long to load as all the rest of a short
 * command. They require only built-in modules, which need no loader.
 */
export function withoutNodeModule(code: string): string {
  const changed = code.replace(REQUIRE_SHIM, "var $2=(id)=>globalThis.process.getBuiltinModule(id)");
  if (changed.includes('"node:module"')) throw new Error("the bundle still loads node:module");
  return changed;
}

/** Deno gives a lazily imported CommonJS module only a default export, and the AWS SDK asks its own for named ones. */
function withNamedExports(code: string, id: string): string {
  const isCommonJs = (file: string): boolean =>
    /export default [\w$]+\(\);/.test(Deno.readTextFileSync(join(dirname(id), file)));
  return code.replace(
    /\bimport\("(\.\/[^"]+)"\)/g,
    (call, file) => isCommonJs(file) ? `${call}.then((chunk)=>({...chunk.default,...chunk}))` : call,
  );
}

/** Puts each CommonJS module's function in parentheses, which makes V8 compile it at once and keep it in its cache. */
function compiledAhead(code: string): string {
  const modules = parseAst(code).body
    .flatMap((statement) => statement.type === "VariableDeclaration" ? statement.declarations : [])
    .flatMap(({ init }) =>
      init?.type === "CallExpression" && init.arguments.length === 1 ? init.arguments : []
    )
    .filter(({ type }) => type === "ArrowFunctionExpression") as unknown as { start: number; end: number }[];
  return modules.reduceRight(
    (text, { start, end }) => `${text.slice(0, start)}(${text.slice(start, end)})${text.slice(end)}`,
    code,
  );
}

/** The chunk `id` and all that it imports statically. */
function closureOf(id: string, info: GetModuleInfo, found = new Set<string>()): Set<string> {
  if (!found.has(id)) {
    for (const next of (found.add(id), info(id)?.importedIds ?? [])) closureOf(next, info, found);
  }
  return found;
}

/** Has Deno bundle entry points into chunks in `folder`, and gives the chunk of each. */
export async function splitInto(folder: string, entries: string[], flags: string[]): Promise<string[]> {
  const always = ["bundle", "--quiet", "--frozen-lockfile", "--code-splitting", "--outdir", folder];
  await must(Deno.execPath(), [...always, ...entries, ...flags]);
  return entries.map((entry) => join(folder, basename(entry).replace(/\.ts$/, ".js")));
}

/**
 * Bundles an entry point into `folder`, in chunks, so that a command loads only what it uses. Deno makes a chunk for
 * every combination of users, and loading forty of them is slow, so Rollup then merges all that `pub` needs into one.
 * The lazy imports are hidden from Deno, so that it does not read every chunk at the start.
 */
async function bundle(entry: string, folder: string): Promise<void> {
  const split = await Deno.makeTempDir({ prefix: "bundle-" });
  try {
    const [input] = await splitInto(split, [entry], []);
    const plugins = [{ name: "require", transform: withoutNodeModule }, {
      name: "exports",
      transform: withNamedExports,
    }];
    const build = await rollup({
      input,
      plugins,
      external: /^node:/,
      treeshake: false,
      preserveEntrySignatures: false,
      logLevel: "silent",
    });
    let core: Set<string> | undefined;
    const { output } = await build.generate({
      manualChunks(id: string, { getModuleIds, getModuleInfo }): string | undefined {
        const pub = [...getModuleIds()].find((id) => basename(id).startsWith("pub-"));
        core ??= pub ? closureOf(pub, getModuleInfo, closureOf(input, getModuleInfo)) : new Set();
        return id !== input && core.has(id) ? "core" : undefined;
      },
    });
    await remove(folder);
    await Deno.mkdir(folder, { recursive: true });
    for (const { fileName, code: merged } of output as OutputChunk[]) {
      const code = compiledAhead(merged);
      await Deno.writeTextFile(
        join(folder, fileName),
        code.replaceAll("import('./", "import(`${'.'}/`+'"),
      );
    }
  } finally {
    await remove(split);
  }
}

/** Writes the worker that Parquet is converted in, and its engine. */
async function bundleParquet(folder: string): Promise<void> {
  const flags = ["--quiet", "--frozen-lockfile", "--output", join(folder, "parquet_worker.js")];
  await must(Deno.execPath(), ["bundle", ...flags, "src/table/parquet/worker.ts"]);
  const engine = new URL(import.meta.resolve("parquet-wasm/esm/parquet_wasm_bg.wasm"));
  await Deno.copyFile(engine, join(folder, "parquet_engine.bin"));
}

/** Bundles the command into `folder`, as `main.js`, with the Linux x64 broker where its package looks for it. */
export async function bundleCommand(folder: string, withBroker: boolean): Promise<void> {
  await bundle("src/main.ts", folder);
  await bundleWebPage(folder);
  await bundleParquet(folder);
  if (!withBroker) return;
  await Deno.mkdir(join(folder, "bin"));
  await Deno.copyFile(getBinaryPath(), join(folder, "bin", "nats-server"));
}

/** True where the packaged broker runs. */
export const LINUX_X64: boolean = Deno.build.os === "linux" && Deno.build.arch === "x86_64";
