import type { Arrow } from "./copies.ts";

/** Named apart from the import, so that our bundler leaves it for the caller's project to resolve. */
const PACKAGE = ["apache", "arrow"].join("-");

/** The CommonJS build, whose classes are not the ES module's, if that is the one that the program itself uses. */
function required(): Arrow | undefined {
  const { process } = globalThis;
  const require = process?.getBuiltinModule?.("module").createRequire(import.meta.url);
  const loaded = require?.cache[require.resolve(PACKAGE)];
  const byDependency = /[\\/]node_modules[\\/]/.test(loaded?.parent?.filename ?? "");
  return loaded && (process.mainModule || !byDependency) ? loaded.exports : undefined;
}

async function find(): Promise<Arrow | undefined> {
  let arrow: Arrow | undefined;
  try {
    arrow = required();
  } catch {
    // Where `require` cannot resolve it, `import` still may.
  }
  arrow ??= await import(PACKAGE) as Arrow;
  // Old versions keep a 64-bit time as two numbers, and would misread our buffers.
  return new arrow.DateMillisecond().ArrayType === BigInt64Array ? arrow : undefined;
}

let found: Promise<Arrow | undefined> | undefined;

/** The apache-arrow that the caller's project has installed, if it has one. */
export function callersArrow(): Promise<Arrow | undefined> {
  found ??= find().catch(() => undefined);
  return found;
}
