// Installs a program from conda-forge into .cache, for the interop tests and the benchmarks.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { must, ROOT } from "./bundle.ts";

/** Installs a package with `micromamba`, unless it is there already, and gives the path of its program. */
export async function condaProgram(name: string, version: string, program: string = name): Promise<string> {
  const prefix = join(ROOT, ".cache", `conda-${name}`);
  const path = join(prefix, "bin", program);
  if (existsSync(path)) return path;
  await must("micromamba", [
    "create",
    "--yes",
    "--quiet",
    "--prefix",
    prefix,
    "--channel",
    "conda-forge",
    `${name}=${version}`,
  ]);
  return path;
}
