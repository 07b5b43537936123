// Readers of a stream from which messages leave meanwhile. A reader whose output is not taken stands still.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";

/** Together far more than a reader fetches ahead. */
const COUNT = 1000;
const MiB = 1024 * 1024;
const BODY = "x".repeat(20_000);
const BUCKET = { name: "KV_b", subjects: ["$KV.b.>"], max_msgs_per_subject: 1, allow_rollup_hdrs: true };
const PLAIN = { name: "S", subjects: ["s.>"] };

/** Makes a stream and fills it, with one message a subject. `write` does that again. */
export async function filled(w, config = PLAIN, count = COUNT) {
  const { streams, nc } = await w.jetstream();
  await streams.add({ storage: "memory", ...config });
  const subject = (index) => config.subjects[0].replace(">", `${index % 2 ? "odd" : "even"}.${index}`);
  const write = async (body = BODY, total = count) => {
    for (let index = 0; index < total - 1; index++) nc.publish(subject(index), body);
    await nc.request(subject(total - 1), body, { timeout: 30_000 });
  };
  await write();
  return { streams, nc, write };
}

/** Starts a command, and takes only the start of its output. `finish` takes the rest, and gives all of it. */
export async function stalled(w, args) {
  const process = w.start(args, { hold: true });
  const reader = process.child.stdout.getReader();
  const chunks = [(await reader.read()).value];
  reader.releaseLock();
  const output = () => Buffer.concat(chunks);
  const resume = () => process.read((chunk) => chunks.push(chunk));
  const finish = async (code, said) => {
    resume();
    await process.exits(code, said);
    return output();
  };
  return { process, resume, finish };
}

/** Starts a follower, and waits until it reads live. `consumer` gives the server's view of it. */
async function following(w, subject) {
  const { streams, nc } = await filled(w, PLAIN, 2);
  const { consumers } = await w.jetstream();
  const follower = await w.listen(`replay ${subject} --follow`);
  const deliver = async () => {
    const name = w.unique("s.odd.mark");
    await nc.request(name, "");
    await follower.until(() => follower.stdout.includes(name));
  };
  await deliver();
  const all = await consumers.list("S").next();
  const { name } = all.find(({ config }) => config.opt_start_seq === 3);
  return { follower, streams, nc, deliver, consumer: () => consumers.info("S", name) };
}

/** A follower is suspended while a message comes and expires, and nothing follows that. */
async function missExpiredMessage(w, subject) {
  const { follower, streams, nc, consumer } = await following(w, subject);
  await follower.freeze();
  await streams.update("S", { max_age: 1e9, duplicate_window: 1e9 });
  await w.until(async () => (await consumer()).num_waiting === 0);
  await nc.request("s.odd.lost", "lost");
  await w.until(async () => (await streams.info("S")).state.messages === 0);
  await follower.kill("SIGCONT").until(() => /left the stream S/.test(follower.stderr));
  return follower.kill("SIGTERM");
}

const records = (output) => output.toString().trim().split("\n").map((line) => JSON.parse(line));
const subjectsIn = (output) => new Set(output.toString().match(/"subject":"[^"]+"/g));
const countSaid = ({ process }) => Number(/(\d+) (message|revision)s? left/.exec(process.stderr)[1]);

export const LEAVING_CASES = {
  async "every key that is overwritten during an export or a replay is there"(w) {
    const { write, streams } = await filled(w, BUCKET);
    const [exporter, newest, plain, last] = await Promise.all([
      "stream export KV_b -",
      "replay $KV.b.> --last-per-subject",
      "replay $KV.b.odd.> $KV.b.even.>",
      "replay $KV.b.> --last 900",
    ].map((args) => stalled(w, args)));
    let writing = true;
    await write("new");
    const writer = (async () => {
      while (writing) await write("newer", COUNT / 10);
    })();
    try {
      w.file("b.tar", await exporter.finish(0, /newer messages stand in for \d+ messages/));
      assert.equal(subjectsIn(await newest.finish()).size, COUNT);
      assert.equal(subjectsIn(await plain.finish()).size, COUNT);
      assert.equal(records(await last.finish()).length, 900);
      assert.equal((await w.run("kv ls b")).lines.length, COUNT);
    } finally {
      writing = false;
      await writer;
    }
    await streams.delete("KV_b");
    await w.run("stream import b.tar");
    assert.equal((await streams.info("KV_b")).state.num_subjects, COUNT);
  },

  async "--last-per-subject has every key of a bucket with history"(w) {
    const { write } = await filled(w, { ...BUCKET, max_msgs_per_subject: 2 }, 300);
    const reader = await stalled(w, "replay $KV.b.> --last-per-subject");
    await write("new");
    await write("newer");
    const output = await reader.finish();
    assert.deepEqual([records(output).length, subjectsIn(output).size], [300, 300]);
  },

  async "what a purge takes from ahead of a reader is counted, and is exit 6"(w) {
    const { streams } = await filled(w, { ...BUCKET, max_msgs_per_subject: -1, allow_rollup_hdrs: false });
    const totals = {
      "stream export KV_b -": COUNT,
      "replay $KV.b.>": COUNT,
      "replay $KV.b.odd.>": COUNT / 2,
      "replay $KV.b.> --last 900": 900,
      "replay $KV.b.> --last-per-subject": COUNT,
      "kv watch b --wait 500ms": COUNT,
    };
    const readers = await Promise.all(Object.keys(totals).map((args) => stalled(w, args)));
    await streams.purge("KV_b", { keep: 10 });
    await Promise.all(readers.map(async (reader, index) => {
      const read = subjectsIn(await reader.finish(6, /left the stream KV_b/)).size;
      assert.equal(read + countSaid(reader), Object.values(totals)[index], reader.process.name);
    }));
  },

  async "limits that overtake a reader are exit 6, and those that stay behind it are not"(w) {
    const { write } = await filled(w, { ...PLAIN, max_msgs: COUNT });
    const [ahead, overtaken] = await Promise.all([stalled(w, "replay s.>"), stalled(w, "replay s.>")]);
    await write("new", 1);
    assert.equal(records(await ahead.finish()).length, COUNT);
    await write("new");
    assert.equal(records(await overtaken.finish(6)).length + countSaid(overtaken), COUNT);
  },

  async "an export of a full stream under a writer accounts for every message"(w) {
    const { write } = await filled(w, { ...PLAIN, max_msgs: COUNT }, 1);
    await write("old", COUNT);
    let writing = true;
    const writer = (async () => {
      while (writing) await write("new", 1);
    })();
    const { stderr } = await w.run("stream export S s.tar", { code: [0, 6] }).finally(() => writing = false);
    await writer;
    const count = (pattern) => Number(pattern.exec(stderr)?.[1] ?? 0);
    assert.equal(count(/exported (\d+)/) + count(/(\d+) messages? left/), COUNT, stderr);
  },

  async "a follower says which live messages it lost"(w) {
    const { write, streams } = await filled(w, PLAIN, 2);
    const followers = await Promise.all(
      ["s.>", "s.odd.>"].map((subject) => w.listen(`replay ${subject} --follow`, { hold: true })),
    );
    await write(BODY, 20);
    await w.until(async () => {
      const consumers = await streams.info("S").then(({ state }) => state.consumer_count);
      return consumers === 2;
    });
    await write(BODY, 2 * COUNT);
    await streams.purge("S", { keep: 2 });
    for (const follower of followers) {
      follower.read(() => {});
      await follower.until(() => /left the stream S/.test(follower.stderr));
    }
    await followers[0].kill("SIGTERM").exits(6);
    // A reader of some subjects only warns, unless the server had told it of messages that were waiting.
    await followers[1].kill("SIGTERM").exits([0, 6]);
  },

  async "a suspended follower of some subjects says that a purge overtook it"(w) {
    const { follower, streams, nc, deliver, consumer } = await following(w, "s.odd.>");
    // Its pull is filled one message at a time, so that none tells of more. It may expire before it is full.
    await w.until(async () => {
      await follower.freeze();
      let sent = 0;
      for (; (await consumer()).num_waiting > 0; sent++) await nc.request("s.odd.big", "x".repeat(MiB / 2));
      if (sent >= 8) return true;
      follower.kill("SIGCONT");
      await deliver();
    });
    await nc.request("s.odd.lost", "lost");
    await nc.request("s.odd.kept", "kept");
    await streams.purge("S", { keep: 1 });
    await follower.kill("SIGCONT").until(() => /left the stream S/.test(follower.stderr));
    await follower.until(() => follower.stdout.includes("s.odd.kept"));
  },

  async "a suspended follower of some subjects warns of messages that expired meanwhile"(w) {
    const follower = await missExpiredMessage(w, "s.odd.>");
    await follower.exits(0, /any messages on s\.odd\.> \(sequence 4\)/);
  },

  async "a suspended follower of every subject counts messages that expired meanwhile"(w) {
    const follower = await missExpiredMessage(w, "s.>");
    await follower.exits(6, /1 message \(sequence 4\)/);
  },
};
