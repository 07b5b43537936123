// Installs the pinned Python peers into .cache/python, for the interop tests and the benchmarks.
import { join } from "node:path";
import { must, ROOT } from "./bundle.ts";

const FOLDER = join(ROOT, ".cache", "python");

/** Where the peers' programs are. */
export const PYTHON_BIN: string = join(FOLDER, "bin");

/** Installs the packages, unless these very ones are there already. */
export async function installPython(): Promise<void> {
  const requirements = join(ROOT, "tests", "interop", "requirements.txt");
  const stamp = join(FOLDER, "requirements.txt");
  if (await Deno.readTextFile(stamp).catch(() => "") === await Deno.readTextFile(requirements)) return;
  await must("python3", ["-m", "venv", FOLDER]);
  await must(join(PYTHON_BIN, "pip"), ["install", "--quiet", "--requirement", requirements]);
  await Deno.copyFile(requirements, stamp);
}

if (import.meta.main) await installPython();
