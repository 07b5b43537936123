// One executable without denort: self_unpacking.sh, followed by an archive of the bundle and Deno.
import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { VERSION } from "../src/common/version.ts";
import { shellWord } from "../src/common/phrase.ts";
import { remove } from "./bundle.ts";
import { ENVIRONMENT, RUN_FLAGS } from "./launcher.ts";
import { npmProgram } from "./npm_program.ts";
import { DENO_VERSION, HOST, TARGETS } from "./targets.ts";

/** The date of every file: the script takes a newer one as damaged, and the same content gives the same name. */
const DATE = new Date("2020-01-01T00:00:00Z");

async function outputOf(program: string, args: string[], cwd: string): Promise<Uint8Array> {
  const env = { COPYFILE_DISABLE: "1", TAR_OPTIONS: "" };
  const { success, stdout } = await new Deno.Command(program, { args, cwd, env, stderr: "inherit" }).output();
  if (!success) throw new Error(`${program} failed`);
  return stdout;
}

/** The Deno that runs on a target: this very one, or that of Deno's own npm package. */
async function denoFor(target: string): Promise<string> {
  if (target === HOST) return Deno.execPath();
  const { package: name, sha256 } = TARGETS[target].deno!;
  return await npmProgram(`${name}@${DENO_VERSION}`, "deno", sha256);
}

/** Writes the executable `output` from the bundle in `folder`, which it uses up. */
export async function writeSelfUnpacking(
  folder: string,
  output: string,
  target: string = HOST,
): Promise<void> {
  await Deno.copyFile(await denoFor(target), join(folder, "deno"));
  await Deno.chmod(join(folder, "deno"), 0o755);
  await Deno.writeTextFile(join(folder, "stamp"), `natsbridge ${VERSION}\n`);
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => Deno.statSync(join(folder, name)).isFile).sort();
  for (const name of files) {
    if (Deno.statSync(join(folder, name)).size === 0) {
      throw new Error(`${name} is empty, and would seem damaged`);
    }
    await Deno.utime(join(folder, name), DATE, DATE);
  }
  const tar = await outputOf("tar", ["-cf", "-", "--format=ustar", "--numeric-owner", ...files], folder);
  const archive = gzipSync(tar, { level: 3 });
  await remove(folder);

  const template = await Deno.readTextFile(join(import.meta.dirname!, "self_unpacking.sh"));
  const values: Record<string, string> = {
    TARGET: target,
    FILES: files.map(shellWord).join(" "),
    ID: createHash("sha256").update(archive).digest("hex").slice(0, 32),
    MEGABYTES: String(Math.ceil(tar.length / 1e6)),
    ENVIRONMENT,
    FLAGS: RUN_FLAGS.join(" "),
  };
  // The offset is padded, so that its digits do not change the length that it gives.
  const script = (offset: number) =>
    new TextEncoder().encode(
      template.replace(
        /@([A-Z]+)@/g,
        (_, name) => name === "OFFSET" ? String(offset).padEnd(7) : values[name],
      ),
    );
  await remove(output);
  await Deno.writeFile(output, script(script(0).length + 1), { mode: 0o755 });
  await Deno.writeFile(output, archive, { append: true });
}
