// The library as the tarball holds it: lib/ for Node and Deno, browser/ for pages and their bundlers.
import { basename, join } from "node:path";
import { VERSION } from "../src/common/version.ts";
import { bundleInChunks, bundleModules, denoBundle } from "./bundle.ts";
import { declarations } from "./declarations.ts";

const ENTRIES = ["mod", "compat"];
const SOURCES = ENTRIES.map((name) => `src/${name}.ts`);

/** Where Node can `require` an ES module it gets that, so that a program has one copy of the library. */
function conditions(name: string): object {
  const browser = `./browser/${name}.js`;
  const module = `./lib/${name}.js`;
  return {
    import: { types: `./lib/${name}.d.ts`, browser, default: module },
    require: { types: `./lib/${name}.d.cts`, browser, "module-sync": module, default: `./lib/${name}.cjs` },
    default: module,
  };
}

/** The `exports` of package.json. */
export const EXPORTS: object = {
  ".": conditions("mod"),
  "./compat": conditions("compat"),
  "./browser/*": "./browser/*",
  "./package.json": "./package.json",
};

const BANNER = `/*! natsbridge ${VERSION}, MIT. The licences of what it bundles are in NOTICES.txt. */\n`;

/** Gives one script that holds `code` and the modules of `dir` that it imports. */
async function bundleAsScript(code: string, dir: string, flags: string[]): Promise<string> {
  const entry = join(dir, "entry.js");
  const output = join(dir, "script.js");
  await Deno.writeTextFile(entry, code);
  await denoBundle("--output", output, ...flags, entry);
  const script = await Deno.readTextFile(output);
  await Deno.remove(entry);
  await Deno.remove(output);
  // The code was written as modules, which are always strict.
  return `"use strict";\n${script}`;
}

/** CommonJS has no `import.meta.url`, from which the library looks for the caller's apache-arrow. */
function withOwnUrl(script: string): string {
  const empty = "import_meta = {};";
  if (!script.includes(empty)) throw new Error("the bundle's stand-in for import.meta has changed");
  return script.replaceAll(
    empty,
    'import_meta = { url: require("node:url").pathToFileURL(__filename).href };',
  );
}

/** CommonJS cannot be split, so both entry points take their exports from one file, and share its classes. */
async function writeCommonJs(dir: string): Promise<void> {
  const code = ENTRIES.map((name) => `export * as ${name} from "./${name}.js";`).join("\n");
  const script = await bundleAsScript(code, dir, ["--format=cjs"]);
  await Deno.writeTextFile(join(dir, "library.cjs"), withOwnUrl(script));
  for (const name of ENTRIES) {
    await Deno.writeTextFile(
      join(dir, `${name}.cjs`),
      `module.exports = require("./library.cjs").${name};\n`,
    );
  }
}

async function forServers(dir: string): Promise<void> {
  await bundleModules(dir, SOURCES);
  await writeCommonJs(dir);
  for (const name of ENTRIES) {
    const types = declarations(`${name}.ts`);
    for (const ending of ["d.ts", "d.cts"]) await Deno.writeTextFile(join(dir, `${name}.${ending}`), types);
  }
}

async function forBrowsers(dir: string): Promise<void> {
  const flags = ["--platform=browser", "--external", "node:*", "nats-transport"];
  for (const path of await bundleInChunks(dir, SOURCES, flags)) {
    // A browser never asks for the TCP transport, but a page's bundler would follow its imports.
    const isTransport = basename(path).startsWith("node_transport-");
    const code = isTransport ? "export {};\n" : await Deno.readTextFile(path);
    const [, builtIn] = /\b(?:from |import[ (])"(node:[^"]+)"/.exec(code) ?? [];
    if (builtIn) throw new Error(`${path} imports ${builtIn}, which a browser lacks`);
    await Deno.writeTextFile(path, BANNER + code);
  }
  const globals = `import * as natsbridge from "./mod.js";
    import * as NATSBridge from "./compat.js";
    Object.assign(globalThis, { natsbridge, NATSBridge });`;
  const script = await bundleAsScript(globals, dir, ["--platform=browser", "--format=iife"]);
  await Deno.writeTextFile(join(dir, "natsbridge.js"), BANNER + script);
}

/** Writes every form of the library into the package's `folder`. */
export async function bundleLibrary(folder: string): Promise<void> {
  await forServers(join(folder, "lib"));
  await forBrowsers(join(folder, "browser"));
}
