// A program out of an npm package that deno.json does not name, and so is downloaded only when it is needed.
import { createHash } from "node:crypto";
import { join } from "node:path";

/** Gives the path of a file in `name@version`, in Deno's cache. It throws unless the file has that SHA-256. */
export async function npmProgram(specifier: string, file: string, sha256: string): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["info", "--quiet", "--json", "--no-config", "--no-lock", `npm:${specifier}`],
    signal: AbortSignal.timeout(20 * 60_000),
  }).output();
  const text = (bytes: Uint8Array): string => new TextDecoder().decode(bytes).trim();
  const folder = success ? JSON.parse(text(stdout)).npmPackages[specifier]?.localPath : undefined;
  if (!folder) throw new Error(`cannot download ${specifier} from npm: ${text(stderr)}`);
  const path = join(folder, file);
  if (createHash("sha256").update(await Deno.readFile(path)).digest("hex") === sha256) return path;
  throw new Error(`${path} does not have its pinned SHA-256. Delete ${folder}, and try again.`);
}
