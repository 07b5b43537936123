// `deno task compile [--target TRIPLE]`: one executable, made from the bundle that the tests run.
// It comes from `deno compile` where that works, and else, for this machine, unpacks itself.
import { join } from "node:path";
import { parseArgs } from "node:util";
import { VERSION } from "../src/common/version.ts";
import { bundleCommand, remove, ROOT } from "./bundle.ts";
import { V8_FLAGS } from "./launcher.ts";
import { writeSelfUnpacking } from "./self_unpacking.ts";

/** A network that drops packets would otherwise keep the download of denort waiting. */
const COMPILE_SECONDS = 60;

const { target = Deno.build.target } =
  parseArgs({ args: Deno.args, options: { target: { type: "string" } } }).values;
const output = join(ROOT, "dist", `natsbridge-${target}${target.includes("windows") ? ".exe" : ""}`);
const folder = join(ROOT, "dist", "compile");
const withBroker = target === "x86_64-unknown-linux-gnu";
const isNative = target === Deno.build.target;

/** Runs `deno compile`, and gives what went wrong, if anything. */
async function compile(): Promise<string | undefined> {
  // No import leads to the broker, the page or the Parquet worker, so every file is named.
  const includes = [...Deno.readDirSync(folder)].flatMap(({ name }) =>
    name === "main.js" ? [] : ["--include", join(folder, name)]
  );
  const flags = ["--allow-all", "--no-config", "--no-lock", "--no-check", V8_FLAGS, "--target", target];
  const signal = AbortSignal.timeout(COMPILE_SECONDS * 1000);
  const { success, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["compile", ...flags, "--output", output, ...includes, join(folder, "main.js")],
    env: { NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" },
    signal,
  }).output();
  if (success) return undefined;
  const said = new TextDecoder().decode(stderr).trim();
  if (signal.aborted) {
    return `\`deno compile\` did not get its runtime (denort) and end in ${COMPILE_SECONDS} s.`;
  }
  return /denort.*\.zip/.test(said)
    ? "Deno's runtime (denort) cannot be downloaded here, and `deno compile` needs it."
    : `\`deno compile\` failed:\n${said}`;
}

/** Starts the result, and gives what is wrong with it, if anything. */
async function check(): Promise<string | undefined> {
  const cache = join(ROOT, "dist", "compile-cache");
  const outputOf = async (...args: string[]) => {
    const options = { args, env: { NATSBRIDGE_CACHE_DIR: cache }, signal: AbortSignal.timeout(60_000) };
    try {
      const { success, stdout } = await new Deno.Command(output, { ...options, stdin: "null" }).output();
      return success ? new TextDecoder().decode(stdout) : undefined;
    } catch {
      return undefined;
    }
  };
  try {
    if (await outputOf("--version") !== `natsbridge ${VERSION}\n`) {
      return "The result is not natsbridge. If DENORT_BIN is set, it must name denort, not deno.";
    }
    if (
      withBroker && await outputOf("serve", "--", output, "pub", "s", "hi", "--threshold", "0") === undefined
    ) {
      return "The result cannot run its servers.";
    }
  } finally {
    await remove(cache);
  }
}

await bundleCommand(folder, withBroker);
// Deno does not overwrite a file that it did not make.
await remove(output);
let problem = await compile() ?? (isNative ? await check() : undefined);
if (problem && isNative && Deno.build.os !== "windows") {
  console.error(`${problem}\nMaking a self-unpacking executable instead.`);
  await writeSelfUnpacking(folder, output);
  problem = await check();
} else if (problem) {
  problem +=
    "\nA self-unpacking executable is made only for this machine, on Linux or macOS. See `deno task install`.";
}
await remove(folder);
if (problem) {
  await remove(output);
  console.error(problem);
  Deno.exit(1);
}
if (!isNative) console.error(`This machine cannot start a binary for ${target}, so it is untested.`);
console.log(output);
