// Builds an earlier release into .cache, for the interop tests.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { must, ROOT } from "./bundle.ts";

/** Builds a commit of this repository, unless it is there already, and gives its command. */
export async function releasedCommand(commit: string): Promise<string> {
  const folder = join(ROOT, ".cache", `natsbridge-${commit}`);
  const command = join(folder, "dist", "natsbridge");
  if (existsSync(command)) return command;
  await Deno.mkdir(folder, { recursive: true });
  await must("git", ["archive", "--output", join(folder, "source.tar"), commit], { cwd: ROOT });
  await must("tar", ["xf", "source.tar"], { cwd: folder });
  await must(Deno.execPath(), ["task", "--quiet", "build"], { cwd: folder });
  return command;
}
