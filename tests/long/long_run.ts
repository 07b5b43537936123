// The main job, run for long under `ulimit -n 256`. It reads /proc, and so needs Linux.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { noise, sha256 } from "../support/data.ts";
import { dial, echo, exchange, target, tunnel } from "../support/tunnel.ts";
import { BIN } from "../support/world.ts";

/** Idle HTTP connections come and go. A leak of one descriptor a round soon passes this. */
const SPARE_DESCRIPTORS = 4;

const proc = (pid, name) => Deno.readTextFileSync(`/proc/${pid}/${name}`);

function childrenOf(pid) {
  return [...Deno.readDirSync(`/proc/${pid}/task`)].flatMap(({ name }) => {
    try {
      return proc(pid, `task/${name}/children`).split(" ").filter(Boolean);
    } catch (error) {
      // The thread has ended since it was listed.
      if (error instanceof Deno.errors.NotFound || /os error 3\b/.test(error.message)) return [];
      throw error;
    }
  });
}

function usageOf(pid) {
  return {
    descriptors: [...Deno.readDirSync(`/proc/${pid}/fd`)].length,
    children: childrenOf(pid).length,
    // Not the pages of the executable, which the system brings in and drops as it likes.
    memory: 1024 * Number(/RssAnon:\s*(\d+)/.exec(proc(pid, "status"))[1]),
  };
}

/** Starts the servers, and the commands that stay up throughout. */
async function startAll(w) {
  w.start = (args, options) => {
    const words = typeof args === "string" ? args.split(" ") : args;
    return w.spawn("sh", ["-c", 'ulimit -n 256; exec "$0" "$@"', BIN, ...words], options);
  };
  const serve = await w.serve();
  await w.run("stream add JOBS jobs.>");
  await w.run("kv put settings model first");
  const [sub, worker, watch, reply, { exposer, connector }] = await Promise.all([
    w.listen("sub jobs.> --out saved"),
    w.listen("replay jobs.> --durable d --follow --exec sha256sum"),
    w.listen("kv watch settings --format lines"),
    w.listen("reply service --exec cat --threshold 1 --format wire"),
    tunnel(w, target(w, echo).address),
  ]);
  const pub = w.start("pub jobs.a --lines -J --threshold 1", { stdin: "open" });
  return { serve, pub, sub, worker, watch, reply, exposer, connector };
}

/** Sends each line as a payload, with a key, a request and some tunnelled connections beside them. */
async function round(w, { pub, sub, worker, watch, connector }, lines) {
  const total = sub.lines.length + lines.length;
  const [first] = lines;
  const request = async () => {
    const answer = await w.run("request service --threshold 1 --format raw --timeout 60", { stdin: first });
    assert.equal(answer.stdout, first);
  };
  const connect = async () => {
    const socket = await dial(w, connector);
    assert.deepEqual((await exchange(socket, first)).bytes, Buffer.from(first));
    socket.close();
  };
  await Promise.all([
    pub.write(`${lines.join("\n")}\n`),
    w.run("kv put settings model --threshold 1", { stdin: first }),
    request(),
    ...Array.from({ length: 5 }, connect),
  ]);
  await watch.until(() => watch.stdout.endsWith(`${first}\n`));
  await sub.until(() => sub.lines.length === total);
  await worker.until(() => worker.lines.length === total);
}

function measure(w, processes) {
  const pids = Object.entries(processes).map(([name, { child }]) => [name, child.pid]);
  const temporary = [...w.list("tmp"), ...w.list("data/incoming"), ...w.list("saved").filter(isHidden)];
  return { temporary, usage: Object.fromEntries(pids.map(([name, pid]) => [name, usageOf(pid)])) };
}

const isHidden = (name) => name.startsWith(".");

/** What has grown from one measurement to a later one. */
function growth(before, after, spareMemory) {
  const grown = after.temporary.length > before.temporary.length
    ? [`temporary files: ${after.temporary}`]
    : [];
  const spare = { descriptors: SPARE_DESCRIPTORS, children: 0, memory: spareMemory };
  for (const [name, usage] of Object.entries(after.usage)) {
    for (const [what, now] of Object.entries(usage)) {
      const then = before.usage[name][what];
      if (now > then + spare[what]) grown.push(`${name}'s ${what}: ${then} to ${now}`);
    }
  }
  return grown;
}

/**
 * Runs `rounds` of `perRound` payloads of `bytes` each, and compares the end with where things stood after a tenth. A heap may by then
 * still be growing to its working size, by up to `spareMemory` bytes.
 */
export async function longRun(w, { rounds, perRound, bytes, spareMemory }) {
  const measured = 0.9 * rounds * perRound * bytes;
  assert.ok(measured > 2 * spareMemory, "too little is sent to notice a process that keeps every payload");
  const filler = noise(bytes).toString("base64").slice(0, bytes);
  const lineOf = (number) => `${number}:${filler}`;
  const processes = await startAll(w);
  let early;
  for (let done = 0; done < rounds; done++) {
    const lines = Array.from({ length: perRound }, (_, index) => lineOf(done * perRound + index));
    await round(w, processes, lines);
    if (done + 1 === rounds / 10) early = measure(w, processes);
  }
  const grown = () => growth(early, measure(w, processes), spareMemory);
  await w.until(() => grown().length === 0, () => `no growth, but: ${grown().join("; ")}`, 10_000);

  const { pub, sub, worker } = processes;
  const sums = Array.from({ length: rounds * perRound }, (_, number) => sha256(lineOf(number)));
  assert.deepEqual(worker.lines.map((line) => line.split(" ")[0]), sums);
  assert.deepEqual(sub.json.map(({ payloads }) => sha256(w.read(payloads[0].path))), sums);
  assert.ok(sub.json.every(({ payloads }) => payloads[0].transport === "link"));
  await pub.end();
  await pub.exits();
  for (const name of ["sub", "worker", "watch", "reply", "connector", "exposer", "serve"]) {
    await processes[name].kill("SIGTERM").exits();
  }
}
