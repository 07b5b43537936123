// `deno task bench [NAME...]`, on Linux. It installs the peers, and runs the benchmarks whose names start so.
import { cpus, totalmem } from "node:os";
import { installNatsCli } from "../../.scripts/nats_cli.ts";
import { installPython } from "../../.scripts/python.ts";
import { World } from "../support/world.ts";
import * as answers from "./answers.ts";
import * as archive from "./archive.ts";
import { compareBuilds } from "./baseline.ts";
import * as csv from "./csv.ts";
import * as encryption from "./encryption.ts";
import * as exec from "./exec.ts";
import * as far from "./far.ts";
import * as folders from "./folders.ts";
import { BASELINE } from "./harness.ts";
import * as latency from "./latency.ts";
import * as memory from "./memory.ts";
import * as oneFile from "./one_file.ts";
import * as parquet from "./parquet.ts";
import * as pipelines from "./pipelines.ts";
import { prune } from "./pruning.ts";
import * as sending from "./sending.ts";
import { replay, sub, worker } from "./receiving.ts";
import * as throughput from "./throughput.ts";
import * as transfers from "./transfers.ts";
import * as tunnel from "./tunnel.ts";

const ROWS = {
  ...far,
  ...sending,
  ...exec,
  ...pipelines,
  ...throughput,
  replay,
  sub,
  worker,
  ...latency,
  ...memory,
  ...oneFile,
  ...csv,
  ...parquet,
  ...folders,
  ...transfers,
  ...encryption,
  ...tunnel,
  ...answers,
  ...archive,
  prune,
};

/** These measure the checkout's own source, and so cannot run on another build. */
const FROM_SOURCE = ["codec", "onefile", "answerFirstByte"];

const names = Object.keys(ROWS).filter((name) => !(BASELINE && FROM_SOURCE.includes(name)));
const unknown = Deno.args.find((wanted) => !names.some((name) => name.startsWith(wanted)));
if (unknown !== undefined) {
  console.error(`No benchmark's name starts with ${unknown}.`);
  Deno.exit(2);
}
const chosen = names.filter((name) =>
  Deno.args.length === 0 || Deno.args.some((wanted) => name.startsWith(wanted))
);

async function compareWithPeers(row) {
  const world = new World();
  await row(world).finally(() => world.close());
}

await installPython();
if (!BASELINE) await installNatsCli();
const gibibytes = Math.round(totalmem() / 2 ** 30);
console.log(`${cpus().length} cores of ${cpus()[0].model}, ${gibibytes} GiB, Deno ${Deno.version.deno}`);
const run = BASELINE ? compareBuilds : compareWithPeers;
let failed = false;
for (const name of chosen) {
  try {
    await run(ROWS[name]);
  } catch (error) {
    failed = true;
    console.error(`${name} FAILED:`, error);
  }
}
Deno.exit(failed ? 1 : 0);
