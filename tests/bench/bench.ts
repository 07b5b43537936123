// `deno task bench [NAME...]`, on Linux. It installs the peers, and runs the benchmarks whose names start so.
import { cpus, totalmem } from "node:os";
import { installNatsCli } from "../../.scripts/nats_cli.ts";
import { installPython } from "../../.scripts/python.ts";
import { World } from "../support/world.ts";
import * as archive from "./archive.ts";
import { baselineRows } from "./baseline.ts";
import * as csv from "./csv.ts";
import * as encryption from "./encryption.ts";
import * as exec from "./exec.ts";
import * as far from "./far.ts";
import * as folders from "./folders.ts";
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

const AGAINST_PEERS = {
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
  ...archive,
  prune,
};

const baseline = Deno.env.get("BASELINE");
const all = { ...AGAINST_PEERS, ...baseline ? baselineRows(baseline) : {} };
const unknown = Deno.args.find((wanted) => !Object.keys(all).some((name) => name.startsWith(wanted)));
if (unknown !== undefined) {
  const hint = unknown.startsWith("baseline") && !baseline
    ? " Set BASELINE to another build of natsbridge."
    : "";
  console.error(`No benchmark's name starts with ${unknown}.${hint}`);
  Deno.exit(2);
}
const chosen = Object.keys(all).filter((name) =>
  Deno.args.length === 0 || Deno.args.some((wanted) => name.startsWith(wanted))
);

if (chosen.some((name) => name in AGAINST_PEERS)) {
  await installPython();
  await installNatsCli();
}
const gibibytes = Math.round(totalmem() / 2 ** 30);
console.log(`${cpus().length} cores of ${cpus()[0].model}, ${gibibytes} GiB, Deno ${Deno.version.deno}`);
for (const name of chosen) {
  const world = new World();
  await all[name](world).finally(() => world.close());
}
Deno.exit(0);
