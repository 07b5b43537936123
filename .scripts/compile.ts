// `deno task compile [--target TRIPLE] [--no-broker]`: one executable, made from the bundle that the tests run.
// It comes from `deno compile` where that works, and else unpacks itself.
import { join } from "node:path";
import { parseArgs } from "node:util";
import { addBroker } from "./broker.ts";
import { bundleCommand, remove, ROOT } from "./bundle.ts";
import { V8_FLAGS } from "./launcher.ts";
import { writeSelfUnpacking } from "./self_unpacking.ts";
import { smokeTest } from "./smoke.ts";
import { HOST, programName, TARGETS } from "./targets.ts";

/** Enough for denort's 30 MB on a slow line. A network that drops packets would otherwise keep it waiting. */
const COMPILE_MINUTES = 30;
const NOTICE_AFTER = 30_000;

const { target = HOST, "no-broker": withoutBroker = false } = parseArgs({
  args: Deno.args,
  options: { target: { type: "string" }, "no-broker": { type: "boolean" } },
}).values;
if (!Object.hasOwn(TARGETS, target)) {
  console.error(`--target is one of ${Object.keys(TARGETS).join(", ")}. Deno has no build for musl.`);
  Deno.exit(2);
}
const output = join(ROOT, "dist", programName(`natsbridge-${target}`, target));
const folder = join(ROOT, "dist", `compile-${target}`);

/** Runs `deno compile`, and gives what went wrong, if anything. */
async function compile(): Promise<string | undefined> {
  // No import leads to the broker, the page or the Parquet worker, so every file is named.
  const includes = [...Deno.readDirSync(folder)].flatMap(({ name }) =>
    name === "main.js" ? [] : ["--include", join(folder, name)]
  );
  const flags = [
    "--quiet",
    "--allow-all",
    "--no-config",
    "--no-lock",
    "--no-check",
    V8_FLAGS,
    "--target",
    target,
  ];
  const signal = AbortSignal.timeout(COMPILE_MINUTES * 60_000);
  const timer = setTimeout(
    () => console.error("`deno compile` is still getting its runtime (denort)."),
    NOTICE_AFTER,
  );
  const { success, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["compile", ...flags, "--output", output, ...includes, join(folder, "main.js")],
    env: { NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" },
    signal,
  }).output().finally(() => clearTimeout(timer));
  if (success) return undefined;
  const said = new TextDecoder().decode(stderr).trim();
  if (signal.aborted) {
    return `\`deno compile\` did not get its runtime (denort) in ${COMPILE_MINUTES} minutes.`;
  }
  return /denort.*\.zip/.test(said)
    ? "Deno's runtime (denort) cannot be downloaded here, and `deno compile` needs it."
    : `\`deno compile\` failed:\n${said}`;
}

async function check(): Promise<string | undefined> {
  return target === HOST ? await smokeTest(output, join(ROOT, "dist", "smoke"), !withoutBroker) : undefined;
}

/** Writes the executable, and gives what went wrong, if anything. */
async function make(): Promise<string | undefined> {
  await bundleCommand(folder, []);
  if (!withoutBroker && !await addBroker(folder, target)) {
    return "Install Go to build the broker, or add --no-broker for a file without one.";
  }
  // Deno does not overwrite a file that it did not make.
  await remove(output);
  const problem = await compile() ?? await check();
  if (!problem) return undefined;
  if (!TARGETS[target].deno) {
    return `${problem}\nA self-unpacking executable is made only for Linux and macOS. See \`deno task install\`.`;
  }
  console.error(`${problem}\nMaking a self-unpacking executable instead.`);
  await writeSelfUnpacking(folder, output, target);
  return await check();
}

const problem = await make().catch((error) => error.message).finally(() => remove(folder));
if (problem) {
  await remove(output);
  console.error(problem);
  Deno.exit(1);
}
if (target !== HOST) console.error(`This machine cannot start a binary for ${target}, so it is untested.`);
console.log(output);
