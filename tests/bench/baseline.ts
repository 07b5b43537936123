// This build against another natsbridge, in the same run: `BASELINE=path/to/natsbridge deno task bench baseline`.
import assert from "node:assert/strict";
import { resolve } from "node:path";
import { BIN, exists } from "../support/world.ts";
import { compare, launch, monitoredBroker, peakOf, SCALE, timed, transfer, writeLines } from "./harness.ts";
import { CHECK_JSON, subscriberRuns, writeEnvelopes } from "./receiving.ts";

const COUNT = Math.round(200_000 * SCALE);
const MEBIBYTES = Math.round(512 * SCALE);
const STARTS = 20;

/** Compares the two builds. `prepare` is given the shell's name for one of them, and gives what times it. */
async function compareBuilds(name, prepare) {
  await compare(name, await prepare("$NB"), await prepare("$BASELINE"), "baseline");
}

/** What times a command, and then runs `check` on the output. */
const checked = (w, command, check) => async () => {
  w.file("out", "");
  const result = await timed(w, `${command} > out`);
  await w.shell(check);
  return result;
};

async function replay(w) {
  await w.broker();
  await writeEnvelopes(w, COUNT);
  await w.shell("natsbridge stream add S s && natsbridge pub s --envelopes -J < envelopes");
  await compareBuilds(`replay, ${COUNT} envelopes`, (build) => checked(w, `${build} replay s`, CHECK_JSON));
}

async function sub(w) {
  const run = await subscriberRuns(w, COUNT);
  await compareBuilds(
    `sub, ${COUNT} envelopes`,
    (build) => run(`${build} sub s`, `${build} decode <(head -1 envelopes)`, CHECK_JSON),
  );
}

/** What times `measure`, and checks that the broker got `count` messages meanwhile. */
const counted = (broker, count, measure) => async () => {
  const before = await broker.ask("varz");
  const result = await measure();
  assert.equal((await broker.ask("varz")).in_msgs - before.in_msgs, count);
  return result;
};

async function pub(w) {
  const broker = await monitoredBroker(w);
  await writeLines(w, COUNT);
  await compareBuilds(
    `pub --lines, ${COUNT} lines`,
    (build) => counted(broker, COUNT, () => timed(w, `${build} pub s --lines < lines`)),
  );
}

async function start(w) {
  const broker = await monitoredBroker(w);
  await compareBuilds(`${STARTS} starts of one pub`, async (build) => {
    const command = `${build} pub s hello`;
    // The first start fills Deno's code cache.
    await timed(w, command);
    return counted(broker, STARTS, async () => {
      const total = { seconds: 0, peak: 0 };
      for (let done = 0; done < STARTS; done++) {
        const { seconds, peak } = await launch(w, command, { sampleMs: 2 }).done;
        total.seconds += seconds;
        total.peak = Math.max(total.peak, peak);
      }
      return total;
    });
  });
}

async function exec(w) {
  await w.broker();
  const count = Math.round(1000 * SCALE);
  await writeLines(w, count);
  await w.shell("natsbridge stream add S s && natsbridge pub s --lines -J < lines");
  await compareBuilds(`replay --exec true, ${count} messages`, async (build) => {
    // `true` leaves no trace, so one run that does not count shows that every message reaches its command.
    await checked(w, `${build} replay s --exec 'cat; echo'`, "cmp out lines")();
    return () => timed(w, `${build} replay s --exec true`);
  });
}

const upAndDown = (w, build, store, tidy) =>
  transfer(
    w,
    `${build} upload big --store ${store}`,
    (url) => `${build} download ${url} --store ${store} > out`,
    tidy,
  );

async function files(w) {
  await w.shell(`head -c ${MEBIBYTES}M /dev/urandom > big`);
  const servers = [];
  await compareBuilds(`File server, ${MEBIBYTES} MiB up and down`, async (build) => {
    const data = w.unique("data");
    const ready = w.path(w.unique("ready"));
    const program = build === "$NB" ? BIN : w.env.BASELINE;
    const server = w.spawn(program, [
      "serve",
      "--no-broker",
      "--http-port",
      "0",
      "--data",
      data,
      "--ready-file",
      ready,
    ]);
    await server.until(() => exists(ready));
    servers.push(server);
    return upAndDown(w, build, JSON.parse(w.text(ready)).store, () => w.shell(`rm -r ${data}/files/*`));
  });
  const [ours, theirs] = servers.map(({ child }) => peakOf(child.pid).toFixed(0));
  console.log(`  its serve: ours ${ours} MB | baseline ${theirs} MB`);
}

async function objects(w) {
  await w.broker();
  await w.shell(`head -c ${MEBIBYTES}M /dev/urandom > big`);
  await w.run("upload - --store nats-obj://b", { stdin: "" });
  const { streams } = await w.jetstream({ timeout: 60_000 });
  await compareBuilds(
    `Object Store, ${MEBIBYTES} MiB up and down`,
    (build) => upAndDown(w, build, "nats-obj://b", () => streams.purge("OBJ_b")),
  );
}

/** The rows by name, for the build at `path`. A task runs in the checkout, so that is taken from where the user stood. */
export function baselineRows(path) {
  const program = resolve(Deno.env.get("INIT_CWD") ?? ".", path);
  assert.ok(exists(program), `BASELINE names ${program}, which is not there`);
  const rows = Object.entries({ replay, sub, pub, start, exec, files, objects });
  return Object.fromEntries(rows.map(([name, run]) => [`baseline-${name}`, (w) => {
    w.env.BASELINE = program;
    return run(w);
  }]));
}
