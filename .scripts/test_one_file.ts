// `deno task test:one-file [FILE...]`: the long run of the main job, or these test files, on the self-unpacking executable.
import { join } from "node:path";
import { bundleCommand, remove, ROOT } from "./bundle.ts";
import { writeSelfUnpacking } from "./self_unpacking.ts";

const folder = await Deno.makeTempDir({ prefix: "one-file-" });
try {
  const env = { NATSBRIDGE_BIN: join(folder, "natsbridge"), NATSBRIDGE_CACHE_DIR: join(folder, "cache") };
  await bundleCommand(join(folder, "bundle"));
  await writeSelfUnpacking(join(folder, "bundle"), env.NATSBRIDGE_BIN);
  // Some tests limit the size of files, under which a first start could not unpack.
  await new Deno.Command(env.NATSBRIDGE_BIN, { args: ["--version"], env, stderr: "inherit" }).output();
  const files = Deno.args.length > 0 ? Deno.args : ["tests/long/main_job_test.ts"];
  const args = ["task", "--quiet", "test", ...files];
  Deno.exitCode = (await new Deno.Command(Deno.execPath(), { args, env, cwd: ROOT }).spawn().status).code;
} finally {
  await remove(folder);
}
