// The library as the tarball holds it: lib/ for Node and Deno, browser/ for pages and their bundlers.
import { basename, join } from "node:path";
import { type Plugin, rollup } from "rollup";
import { VERSION } from "../src/common/version.ts";
import { remove, splitInto, withoutNodeModule } from "./bundle.ts";
import { declarations } from "./declarations.ts";

const ENTRIES = ["mod", "compat"];
const SOURCES = ENTRIES.map((name) => `src/${name}.ts`);

/** Where Node can `require` an ES module it gets that, so that a program has one copy of the library. */
function conditions(name: string): object {
  const [browser, module] = [`./browser/${name}.js`, `./lib/${name}.js`];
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

/** Not minified, since Node prints the line and the class of an uncaught error. */
async function forServers(split: string, dir: string): Promise<void> {
  const build = await rollup({
    input: await splitInto(split, SOURCES, []),
    plugins: [{ name: "require", transform: withoutNodeModule }],
    external: /^node:/,
    treeshake: false,
    logLevel: "silent",
  });
  await build.write({ dir });
  await build.write({
    dir,
    format: "cjs",
    entryFileNames: "[name].cjs",
    chunkFileNames: "[name]-[hash].cjs",
  });
  for (const name of ENTRIES) {
    const types = declarations(`${name}.ts`);
    for (const ending of ["d.ts", "d.cts"]) await Deno.writeTextFile(join(dir, `${name}.${ending}`), types);
  }
}

/** Leaves out the TCP transport, which a browser never asks for, and fails on anything else of Node's. */
const withoutNode: Plugin = {
  name: "without-node",
  load: (id: string) => basename(id).startsWith("node_transport-") ? "export {};" : null,
  resolveId(id: string, importer: string | undefined): null {
    if (id.startsWith("node:")) throw new Error(`${importer} imports ${id}, which a browser lacks`);
    return null;
  },
};

async function forBrowsers(split: string, dir: string): Promise<void> {
  const flags = ["--platform=browser", "--external", "node:*", "nats-transport"];
  const input = await splitInto(split, SOURCES, flags);
  const options = { plugins: [withoutNode], treeshake: false, logLevel: "silent" } as const;
  const banner = `/*! natsbridge ${VERSION}, MIT. The licences of what it bundles are in NOTICES.txt. */`;
  await (await rollup({ ...options, input })).write({ dir, banner });

  const script = join(split, "script.js");
  await Deno.writeTextFile(
    script,
    `import * as natsbridge from "./mod.js";
    import * as NATSBridge from "./compat.js";
    Object.assign(globalThis, { natsbridge, NATSBridge });`,
  );
  await (await rollup({ ...options, input: script }))
    .write({ file: join(dir, "natsbridge.js"), format: "iife", inlineDynamicImports: true, banner });
}

/** Writes every form of the library into the package's `folder`. */
export async function bundleLibrary(folder: string): Promise<void> {
  const split = await Deno.makeTempDir({ prefix: "bundle-" });
  try {
    await forServers(join(split, "lib"), join(folder, "lib"));
    await forBrowsers(join(split, "browser"), join(folder, "browser"));
  } finally {
    await remove(split);
  }
}
