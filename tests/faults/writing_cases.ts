// What is written to streams, where the outcome depends on the server. Each case starts its own broker.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { contents, handMade, put } from "../support/archives.ts";
import { sha256 } from "../support/data.ts";
import { archive, member } from "../support/tar.ts";
import { e2e } from "../support/world.ts";

const failing = (subject, stream) =>
  `replay ${subject} --stream ${stream} --durable w --exec false --max-deliver 1 --dead-letter dead`;

const subjectsIn = async (manager, name) => (await contents(manager, name)).map(({ subject }) => subject);

/** A bucket's archive with one `messages` entry for each list of keys. The key `brief` lives for a second. */
function bucketArchive(...batches) {
  const stream = {
    name: "KV_b",
    subjects: ["$KV.b.>"],
    max_msgs_per_subject: 1,
    allow_msg_ttl: true,
    allow_rollup_hdrs: true,
    subject_delete_marker_ttl: 60e9,
  };
  const manifest = { format: 1, id: "b", stream, checksum: sha256(JSON.stringify(["b", stream])) };
  let seq = 0;
  const entries = batches.map((keys, index) => {
    const body = keys.map((key) => {
      const header = key === "brief" ? btoa("NATS/1.0\r\nNats-TTL: 1s\r\n\r\n") : undefined;
      return `${JSON.stringify({ seq: ++seq, subject: `$KV.b.${key}`, header, data: btoa(key) })}\n`;
    }).join("");
    return member(`messages/00000000${index + 1}-${sha256(body)}.ndjson`, { body });
  });
  const end = member("end.json", { body: JSON.stringify({ messages: seq, payloads: 0, missing: 0 }) });
  return archive(member("manifest.json", { body: JSON.stringify(manifest) }), ...entries, end);
}

const CASES = {
  async "a job that dies again after its letter was purged gets a new letter"(w, manager) {
    await manager.streams.add({ name: "JOBS", subjects: ["jobs.>"] });
    await manager.streams.add({ name: "DEAD", subjects: ["dead"] });
    await put(manager, "jobs.a", "1", "Tag: x");
    const dieAgain = async (said) => {
      await w.run("durable reset JOBS w -f");
      await w.run(failing("jobs.>", "JOBS"), { code: 8, said });
      assert.deepEqual(await subjectsIn(manager, "DEAD"), ["dead"]);
    };
    await w.run(failing("jobs.>", "JOBS"), { code: 8 });
    await dieAgain(/is kept in the stream DEAD/);
    await manager.streams.purge("DEAD");
    await dieAgain(/is kept in the stream DEAD/);
    await w.run("redrive dead", { said: /1 dead letter sent/ });
  },

  async "envelopes copied to another subject of their stream are stored, once"(w, manager) {
    await manager.streams.add({ name: "Q", subjects: ["q.>"] });
    await w.run("pub q.in --lines -J", { stdin: "1\n2\n" });
    const copy = (from, to, said) =>
      w.shell(`natsbridge replay ${from} --format wire | natsbridge pub ${to} --envelopes -J`, { said });
    await copy("q.in", "q.out");
    await Promise.all([copy("q.in", "q.out", /already had 2/), copy("q.in", "q.in", /already had 2/)]);
    await copy("q.out", "q.end");
    assert.deepEqual(await subjectsIn(manager, "Q"), ["q.in", "q.in", "q.out", "q.out", "q.end", "q.end"]);
  },

  async "pub -J says when an id was that of a message elsewhere, or gone"(w, manager) {
    await manager.streams.add({ name: "Q", subjects: ["q.>"] });
    await put(manager, "q.a", "1", "Nats-Msg-Id: one");
    await w.run("pub q.b x -J --msg-id one", { said: /not stored.*#1 on another subject, "q.a"/ });
    await manager.streams.purge("Q");
    await w.run("pub q.a x -J --msg-id one", { said: /not stored.*has left the stream/ });
  },

  async "redrive undoes a subject_transform, or keeps the letter and names it"(w, manager) {
    await manager.streams.add({ name: "DEAD", subjects: ["dead"] });
    const streams = [
      ["NESTED", "jobs.>", "jobs.eu.>", "jobs.a", "jobs.eu.a", 2],
      ["SWAPPED", "in.*.*", "kept.{{ partition(1,1) }}.{{wildcard(2)}}.$1", "in.a.b", "kept.0.b.a", 2],
      ["SPLIT", "cut.*", "cut.{{split(1,-)}}", "cut.a-b", "cut.a.b", 1],
    ];
    await Promise.all(streams.map(async ([name, src, dest, published, stored]) => {
      await manager.streams.add({ name, subjects: [src], subject_transform: { src, dest } });
      await put(manager, published, "1");
      await w.run(failing(stored, name), { code: 8 });
    }));
    await w.run("redrive dead", { code: 3, said: /stays: the stream SPLIT has a subject_transform/ });
    for (const [name, , , , stored, count] of streams) {
      assert.deepEqual(await subjectsIn(manager, name), Array(count).fill(stored));
    }
    assert.deepEqual(await subjectsIn(manager, "DEAD"), ["dead"]);
  },

  async "redrive keeps a letter whose job the server maps elsewhere"(w, manager) {
    await manager.streams.add({ name: "JOBS", subjects: ["mapped.>"] });
    await manager.streams.add({ name: "DEAD", subjects: ["dead"] });
    for (const job of "12") await put(manager, "dead", job, "Natsbridge-Subject: mapped.a");
    for (const _ of "12") await w.run("redrive dead", { code: 3, said: /mappings.*"mapped.eu.a"/ });
    assert.deepEqual(await subjectsIn(manager, "JOBS"), ["mapped.eu.a"]);
    assert.deepEqual(await subjectsIn(manager, "DEAD"), ["dead", "dead"]);
  },

  async "an import leaves alone a transform that is not the archive's"(w, manager) {
    const stream = { name: "A", subjects: ["a.>"] };
    await w.run("stream import -", { stdin: handMade(stream, [["a.x", "1"]]) });
    const subject_transform = { src: "a.>", dest: "a.eu.>" };
    await manager.streams.update("A", { subject_transform });
    const stdin = handMade(stream, [["a.x", "1"], ["a.y", "2"]]);
    await w.run("stream import -", { stdin, code: 3, said: /subject_transform/ });
    assert.deepEqual((await manager.streams.info("A")).config.subject_transform, subject_transform);
  },

  async "keys that expire between a cut import and the next cost no other key"(w, manager) {
    const whole = bucketArchive(["brief", "a"], ["b", "c"]);
    const importing = w.start("stream import -", { stdin: "open" });
    await importing.write(whole.subarray(0, whole.indexOf("messages/000000002")));
    await w.until(() => manager.streams.info("KV_b").then(({ state }) => state.last_seq >= 2, () => false));
    await importing.end();
    await importing.exits(6);
    await w.until(async () => !(await contents(manager, "KV_b")).some(({ data }) => data === "brief"));
    await w.run("stream import -", { stdin: whole });
    assert.deepEqual((await w.run("kv ls b")).json.map(({ key }) => key), ["a", "b", "c"]);
    assert.equal((await manager.streams.info("KV_b")).config.subject_delete_marker_ttl, 60e9);
  },

  async "a longer archive does not take a marker for one of its messages"(w, manager) {
    await w.run("stream import -", { stdin: bucketArchive(["brief", "a"]) });
    await w.until(async () => (await manager.streams.info("KV_b")).state.last_seq === 3);
    const stdin = bucketArchive(["brief", "a"], ["b", "c"]);
    await w.run("stream import -", { stdin, code: 3, said: /sequence 3/ });
    await manager.streams.deleteMessage("KV_b", 3);
    await w.run("stream import -", { stdin, code: 3, said: /may have been an expiry marker/ });
  },

  async "every whole entry before a cut is imported from a pipe"(w, manager) {
    const whole = Buffer.from(bucketArchive(["a", "b"], ["c"], ["d"]));
    const third = whole.indexOf("messages/000000003");
    for (const [length, count] of [[third - 1, 3], [third + 100, 3], [third + 520, 3], [third + 1024, 4]]) {
      await w.run("stream import -", { stdin: whole.subarray(0, length), code: 6, said: /cut short/ });
      assert.equal((await contents(manager, "KV_b")).length, count, `cut at ${length - third}`);
      await manager.streams.delete("KV_b");
    }
  },

  async "stream add refuses what a sealed stream would not take, and says what else changes"(w, manager) {
    for (const name of "SE") await manager.streams.add({ name, subjects: [name], max_msgs: 5 });
    await manager.streams.update("S", { sealed: true });
    await Promise.all([
      w.run("stream add S S --max-age 1h --max-msgs 1", { code: 2, said: /sealed, so --max-age/ }),
      w.run("stream add S S --discard old", { code: 2, said: /sealed, so --discard/ }),
      w.run("stream add S S", { said: /unchanged/ }),
      w.run("stream add E E --max-age 10s --max-msgs=", { said: /duplicate_window .* now 10s/ }),
      w.run("stream add N n --discard new --max-msgs-per-subject 1", { said: /does not apply/ }),
    ]);
    for (const name of "SE") assert.equal((await manager.streams.info(name)).config.max_msgs, 5);
  },

  async "an import names a setting that the server changed"(w) {
    const stream = { name: "A", subjects: ["a"], allow_msg_schedules: true, deny_purge: true };
    const said = /made with deny_purge false in place of true/;
    await w.run("stream import -", { stdin: handMade(stream, [["a", "1"]]), said });
  },
};

/** Defines the cases. `options` are those of `w.broker`. */
export function writingCases(label, options) {
  for (const [name, body] of Object.entries(CASES)) {
    e2e(name + label, async (w) => {
      await w.broker({ mappings: { "mapped.*": "mapped.eu.$1" } }, options);
      await body(w, await w.jetstream());
    });
  }
}

/** Defines the case of a cluster that has lost the only node of some streams. */
export function offlineCase(label, options) {
  e2e(`a stream whose only node is down is listed as offline${label}`, async (w) => {
    const brokers = await w.cluster((index) => ({ server_tags: [`n${index}`] }), options);
    const { streams, consumers } = await w.jetstream();
    const { meta_cluster: { leader } } = await brokers[0].ask("jsz");
    const doomed = brokers.findIndex(({ name }) => name !== leader);
    const placement = { tags: [`n${doomed}`] };
    await streams.add({ name: "DOWN", subjects: ["down"], placement });
    await streams.add({ name: "KV_b", subjects: ["$KV.b.>"], placement });
    await streams.add({ name: "UP", subjects: ["up"], placement: { tags: [`n${(doomed + 1) % 3}`] } });
    for (const name of ["DOWN", "UP"]) {
      await consumers.add(name, { durable_name: "d", ack_policy: "explicit" });
    }
    await brokers[doomed].process.kill("SIGTERM").child.status;
    w.env.NATS_URL = brokers.find(({ name }) => name === leader).url;

    const said = /warning: the stream \w+ is offline/;
    const [all, pretty, buckets, durables] = await Promise.all([
      w.run("stream ls", { said }),
      w.run("stream ls --format pretty", { said }),
      w.run("kv ls", { said }),
      w.run("durable ls", { said }),
      w.run("stream info DOWN --timeout 1s", { code: 3, said: /DOWN is offline/ }),
      w.run("replay down --timeout 1s", { code: 3, said: /DOWN is offline/ }),
    ]);
    assert.deepEqual(all.json.map(({ name, messages, offline }) => [name, messages, offline]), [
      ["DOWN", null, true],
      ["KV_b", null, true],
      ["UP", 0, undefined],
    ]);
    assert.match(pretty.stdout, /DOWN +offline/);
    assert.deepEqual(buckets.json.map(({ name, revisions, offline }) => [name, revisions, offline]), [
      ["b", null, true],
    ]);
    assert.deepEqual(durables.json.map(({ stream, waiting, offline }) => [stream, waiting, offline]), [
      ["DOWN", null, true],
      ["UP", 0, undefined],
    ]);
  });
}
