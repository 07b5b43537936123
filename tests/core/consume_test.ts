import assert from "node:assert/strict";
import { setImmediate as turn } from "node:timers/promises";
import { EMPTY, toBytes, toText } from "../../src/common/bytes.ts";
import { BridgeError } from "../../src/common/errors.ts";
import { SILENT } from "../../src/common/reporter.ts";
import { pause } from "../../src/common/wait.ts";
import { consume, Fatal } from "../../src/core/consume.ts";
import { selecting } from "../../src/core/selection.ts";
import { direct, envelope } from "../support/data.ts";

const OPENING = { reporter: SILENT, fetch: true, keep: false };
const BROKEN = JSON.stringify(envelope([{ ...direct("a", "x"), size: 9 }]));

/** Leased messages, and a log of all that happens to them. A text that starts with `retry` has tries left. */
function scene() {
  const log = [];
  const message = (text, name = text) => ({
    subject: name,
    reply: "",
    header: EMPTY,
    data: toBytes(text),
    stored: { stream: "S", seq: 1, time: 0 },
    lease: {
      ack: () => log.push(`ack ${name}`),
      fail() {
        log.push(`fail ${name}`);
        return Promise.resolve({ final: !name.startsWith("retry") });
      },
    },
  });
  const source = (...batches) =>
    async function* () {
      try {
        for (const batch of batches) {
          yield batch.map((item) => typeof item === "string" ? message(item) : item);
        }
      } finally {
        log.push("source closed");
      }
    };
  const run = (messages, handle, options) =>
    consume(messages, async (opened) => await handle(toText(opened.received.message.data)), {
      open: selecting({ match: [], select: [] }, OPENING),
      onFailure: ({ error, final }) => log.push(`${final ? "gave up" : "again"}: ${error.message}`),
      ...options,
    });
  const acks = () => log.filter((line) => line.startsWith("ack ")).map((line) => line.slice(4));
  return { log, message, source, run, acks };
}

/** A source that yields once, and then waits to be stopped. */
const thenSilent = (batch) =>
  async function* (stop) {
    yield batch;
    await pause(Infinity, stop);
  };

Deno.test("messages are handled in order, and each is acknowledged after its handler", async () => {
  const { log, source, run } = scene();
  const ending = await run(source(["a", "b"], ["c"]), async (text) => {
    await turn();
    log.push(text);
  });
  assert.deepEqual(log, ["a", "ack a", "b", "ack b", "c", "ack c", "source closed"]);
  assert.deepEqual(ending, { reason: "source", taken: 3 });
});

Deno.test("nothing is acknowledged, and no batch is asked for, before the output is flushed", async () => {
  const { source, run, acks } = scene();
  const write = Promise.withResolvers();
  const handled = [];
  const running = run(source(["a", "b"], ["c"]), (text) => {
    handled.push(text);
    return { flushed: write.promise };
  });
  await turn();
  assert.deepEqual([handled, acks()], [["a", "b"], []]);
  write.resolve();
  await running;
  assert.deepEqual(acks(), ["a", "b", "c"]);
});

Deno.test("output that cannot be flushed ends it, with no acknowledgement", async () => {
  const { message, run, acks } = scene();
  const handle = () => ({ flushed: Promise.reject(new Error("the disk is full")) });
  await assert.rejects(run(thenSilent([message("a")]), handle), /the disk is full/);
  assert.deepEqual(acks(), []);
});

Deno.test("handlers start in order up to the concurrency, and a quick one passes a slow one", async () => {
  const { source, run, acks } = scene();
  const gates = {};
  const running = run(source(["a", "b", "c"]), (text) => (gates[text] = Promise.withResolvers()).promise, {
    concurrency: 2,
  });
  await turn();
  assert.deepEqual(Object.keys(gates), ["a", "b"]);
  gates.b.resolve();
  await turn();
  gates.c.resolve();
  await turn();
  assert.deepEqual(acks(), ["b", "c"]);
  gates.a.resolve();
  assert.equal((await running).taken, 3);
});

Deno.test("a stalled output holds the source back, and the demand says so", async () => {
  const { message, run } = scene();
  const write = Promise.withResolvers();
  let demand;
  let given = 0;
  const source = async function* (_stop, consumer) {
    demand = consumer;
    while (given < 5000) yield [message(`${given++}`)];
  };
  const running = run(source, () => ({ flushed: write.promise }), { concurrency: 4 });
  await turn();
  assert.equal(demand.wanted, 0);
  assert.ok(given <= 1004, `${given}`);
  assert.equal(demand.flushing, given);
  write.resolve();
  assert.equal((await running).taken, 5000);
});

Deno.test("a message's own failure is reported, and the next is taken", async () => {
  const { log, message, source, run } = scene();
  const spent = message("spent");
  spent.lease.spent = new BridgeError("handler", "no tries");
  const ending = await run(source(["bad", "retry", message(BROKEN, "broken"), spent, "good"]), (text) => {
    if (text !== "good") throw new BridgeError("handler", text);
  });
  assert.deepEqual(log, [
    "fail bad",
    "gave up: bad",
    "fail retry",
    "again: retry",
    "fail broken",
    'gave up: payload "a": size mismatch: expected 9 bytes, got 1',
    "fail spent",
    "gave up: no tries",
    "ack good",
    "source closed",
  ]);
  assert.equal(ending.taken, 4);
});

Deno.test("any other failure ends it once the running handlers have, and leaves its message unsettled", async () => {
  for (const error of [new Error("a bug"), new BridgeError("broker", "gone"), new Fatal("data", "no room")]) {
    const { log, source, run } = scene();
    const handle = (text) => text === "slow" ? turn() : Promise.reject(error);
    await assert.rejects(run(source(["slow", "fatal", "never"]), handle, { concurrency: 2 }), error);
    assert.deepEqual(log, ["source closed", "ack slow"]);
  }
});

Deno.test("a source's failure is thrown after what it gave is acknowledged", async () => {
  const { message, run, acks } = scene();
  const source = async function* () {
    yield [message("a")];
    throw new Error("cut off");
  };
  await assert.rejects(run(source, () => ({ flushed: turn() }), { concurrency: 2 }), /cut off/);
  assert.deepEqual(acks(), ["a"]);
});

Deno.test("count takes no message beyond it, and counts neither a retry nor what is ruled out", async () => {
  const { source, run, acks } = scene();
  const open = selecting({ match: [], select: [] }, OPENING);
  const handle = (text) => text === "retry" ? Promise.reject(new BridgeError("handler", text)) : undefined;
  const ending = await run(source(["other", "retry", "a", "b", "c"]), handle, {
    count: 2,
    concurrency: 4,
    open: (message) => message.subject === "other" ? undefined : open(message),
  });
  assert.deepEqual([ending, acks()], [{ reason: "count", taken: 2 }, ["other", "a", "b"]]);
});

Deno.test("wait counts only the time without a message", async () => {
  const { message, run } = scene();
  const source = async function* (stop) {
    yield [message("slow")];
    if (!stop.aborted) yield* thenSilent([message("next")])(stop);
  };
  assert.deepEqual(await run(source, () => pause(60), { wait: 20 }), { reason: "wait", taken: 2 });
});

Deno.test("after stop, what has arrived is handled, unless a stream still has it and it may be left", async () => {
  for (const [leavesStored, expected] of [[false, ["a", "b"]], [true, ["a"]]]) {
    const { message, run, acks } = scene();
    const stop = new AbortController();
    const source = thenSilent([message("a"), message("b")]);
    const { reason } = await run(source, () => stop.abort(), { stop: stop.signal, leavesStored });
    assert.deepEqual([reason, acks()], ["stop", expected]);
  }
});

Deno.test("after abort, no further message is started, and its reason is thrown", async () => {
  const { source, run, acks } = scene();
  const abort = new AbortController();
  const handle = () => abort.abort(new Error("cancelled"));
  await assert.rejects(run(source(["a", "b"]), handle, { abort: abort.signal }), /cancelled/);
  assert.deepEqual(acks(), ["a"]);
});
