// Receiving in the default format, as a ratio to the `nats` CLI in the same run.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { leaderOf, startCluster } from "../support/brokers.ts";
import { compare, launch, monitoredBroker, SCALE, timed, writeLines } from "./harness.ts";

const COUNT = 200_000 * SCALE;
const JOBS = 100_000 * SCALE;
/** Envelopes in one write to the broker. */
const BLOCK = 5000;

const writeEnvelopes = (w, count) =>
  writeLines(w, count).then(() => w.shell("natsbridge pub s --lines --no-publish < lines > envelopes"));
const CHECK_JSON = `grep -o '"data":"[0-9]*"}]}$' out | cut -c9-108 | cmp - lines`;
const CHECK_RAW = "cmp out envelopes";

/** Starts a broker, and gives what times a subscriber that is fed `count` envelopes. */
async function subscriberRuns(w, count) {
  const broker = await monitoredBroker(w);
  await writeEnvelopes(w, count);
  const all = w.text("envelopes").split("\n", count).map((text) => `PUB s ${text.length}\r\n${text}\r\n`);
  const blocks = Array.from(
    { length: Math.ceil(count / BLOCK) },
    (_, n) => Buffer.from(all.slice(n * BLOCK, (n + 1) * BLOCK).join("")),
  );
  return (command, oneMessage, check) => async () => {
    const perBlock = BLOCK * (await timed(w, oneMessage)).stdout.length;
    w.file("out", "");
    using socket = await Deno.connect({ hostname: "127.0.0.1", port: broker.port });
    const feed = socket.writable.getWriter();
    await feed.write(Buffer.from('CONNECT {"verbose":false}\r\n'));
    const { done } = launch(w, `${command} --count ${count} > out`);
    await w.until(async () => (await broker.ask("subsz?subs=1&test=s")).subscriptions_list?.length);
    // At most 30,000 messages ahead of the output, since the peer drops what it cannot keep up with.
    for (const [index, block] of blocks.entries()) {
      while (Deno.statSync(w.path("out")).size < (index - 5) * perBlock) await sleep(2);
      await feed.write(block);
    }
    const result = await done;
    await w.shell(check);
    return result;
  };
}

export async function sub(w) {
  const run = await subscriberRuns(w, COUNT);
  await compare(
    `sub, ${COUNT} envelopes`,
    run("$NB sub s", "$NB decode <(head -1 envelopes)", CHECK_JSON),
    run("$NATS sub s --raw", "head -1 envelopes", CHECK_RAW),
  );
}

export async function replay(w) {
  await w.broker();
  await writeEnvelopes(w, COUNT);
  await w.shell("natsbridge stream add S s && natsbridge pub s --envelopes -J < envelopes");
  const run = (command, check) => async () => {
    w.file("out", "");
    const result = await timed(w, `${command} > out`);
    await w.shell(check);
    return result;
  };
  await compare(
    `replay, ${COUNT} envelopes`,
    run("$NB replay s", CHECK_JSON),
    run("$NATS sub --stream S --all --terminate-at-end --raw", CHECK_RAW),
  );
}

export async function worker(w) {
  const brokers = await startCluster(w);
  const { streams, consumers } = await w.jetstream();
  await streams.add({ name: "S", subjects: ["s"], num_replicas: 3 });
  await leaderOf(brokers, () => streams.info("S"));
  await writeEnvelopes(w, JOBS);
  await w.shell("natsbridge pub s --envelopes -J < envelopes");
  let made = 0;
  // Each side gets a new durable with the settings that a worker would give it, and connects to its leader.
  const run = (command, check?) => async () => {
    const name = `d${++made}`;
    const settings = { ack_policy: "explicit", ack_wait: 10e9, max_ack_pending: 65_536, filter_subject: "s" };
    await consumers.add("S", { durable_name: name, ...settings });
    const { url } = await leaderOf(brokers, () => consumers.info("S", name));
    w.file("out", "");
    const result = await timed(w, `${command(name)} > out`, { env: { NATS_URL: url } });
    if (check) await w.shell(check);
    await w.until(async () => (await consumers.info("S", name)).ack_floor.stream_seq === JOBS);
    assert.equal((await consumers.info("S", name)).delivered.consumer_seq, JOBS);
    await consumers.delete("S", name);
    return result;
  };
  await compare(
    `A durable worker on three replicas, ${JOBS} envelopes`,
    run((name) => `$NB replay s --durable ${name}`, CHECK_JSON),
    run((name) =>
      `$NATS bench js consume --stream S --consumer ${name} --acks explicit --msgs ${JOBS} --no-progress`
    ),
  );
}
