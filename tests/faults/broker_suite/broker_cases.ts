// What must work on every kind of broker. A case is given a `Scene` of broker_suite.ts. It makes its streams
// and its bucket first, and calls `midway` once, while its commands are at work.
import assert from "node:assert/strict";
import { ARCHIVE_CASES } from "./archive_cases.ts";
import { noise, numbers, sha256 } from "../../support/data.ts";
import { TUNNEL_CASES } from "./tunnel_cases.ts";
import { MANAGING_CASES } from "./managing_cases.ts";

const range = (count) => Array.from({ length: count }, (_, index) => index + 1);
const distinct = (values) => [...new Set(values.map(Number))].sort((a, b) => a - b);

/** Numbered lines of these lengths, each different throughout. */
const linesOf = (lengths) =>
  lengths.map((length, index) => `${index + 1} ${noise(length, index).toString("base64").slice(0, length)}\n`)
    .join("");

function assertSame(actual, expected) {
  assert.ok(
    actual === expected,
    `${actual.length} characters differ from the ${expected.length} that were sent`,
  );
}

export const CASES = {
  ...TUNNEL_CASES,
  ...MANAGING_CASES,

  async "pub -J stores each line once and in order, and replay reads any range"(s) {
    await s.addStream();
    const pub = await s.start(`pub ${s.subject} --lines -J`, { stdin: "open" });
    await pub.write(numbers(1000));
    await pub.until(async () => (await s.state()).messages === 1000);
    await s.midway();
    await pub.write(numbers(2000, 1001));
    await pub.end();
    await pub.exits();
    for (const _ of range(2)) await s.run(`pub ${s.subject} 3001 -J --msg-id once`);
    assert.equal((await s.state()).messages, 3001);
    const replay = async (flags) => (await s.run(`replay ${s.subjects} --format lines ${flags}`)).stdout;
    assertSame(await replay("--since 1h"), numbers(3001));
    assert.equal(await replay("--last 2"), "3000\n3001\n");
  },

  async "replay --follow goes from history to live messages with no gap"(s) {
    await s.addStream();
    const history = linesOf(Array(1500).fill(500));
    await s.run(`pub ${s.subject} --lines -J`, { stdin: history });
    // With its stdout unread, the follower cannot get to the end of the history.
    const follower = await s.start(`replay ${s.subjects} --follow --count 1600 --format lines`, {
      hold: true,
    });
    await follower.until(async () => (await s.state()).consumer_count > 0);
    await s.midway();
    follower.read();
    await follower.until(() => follower.bytes.length >= history.length);
    await s.run(`pub ${s.subject} --lines -J`, { stdin: numbers(100) });
    assertSame((await follower.exits()).stdout, history + numbers(100));
  },

  async "messages from a few bytes to beyond max_payload reach replay and a durable whole"(s) {
    await s.addStream();
    await s.addBucket();
    const sent = linesOf([1, 45_000, 70_000, ...Array(8).fill(700_000), 1, 1_100_000, 1]);
    await s.run(`pub ${s.subject} --lines -J`, { stdin: sent, links: true });
    const replay = await s.start(`replay ${s.subjects} --format lines`, { hold: true, links: true });
    await replay.until(async () => (await s.state()).consumer_count > 0);
    await s.midway();
    assertSame((await replay.exits()).stdout, sent);
    const { lines } = await s.run(`replay ${s.subjects} --durable ${s.durable} --format lines`, {
      links: true,
    });
    assertSame([...new Set(lines)].sort((a, b) => parseInt(a) - parseInt(b)).join("\n") + "\n", sent);
  },

  async "a durable resumes where it left off"(s) {
    await s.addStream();
    await s.run(`pub ${s.subject} --lines -J`, { stdin: numbers(1500) });
    const next = async (flags) =>
      (await s.run(`replay ${s.subjects} --durable ${s.durable} --format lines ${flags}`)).lines;
    assert.deepEqual(await next("--count 2"), ["1", "2"]);
    await s.midway({ durable: true });
    assert.deepEqual(distinct(await next("-q")), range(1500).slice(2));
    assert.deepEqual(await next("-q"), []);
  },

  async "two workers retry what fails, and what always fails becomes a dead letter"(s) {
    await s.addStream();
    await s.addStream(`DEAD_${s.stream}`, s.deadLetter);
    await s.run(`pub ${s.subject} --lines -J`, { stdin: numbers(40) });
    const exec = `read n; echo $n >> tried
      [ $n -le 10 ] || until [ -e go ]; do sleep 0.1; done
      case $n in *7) exit 1 ;; *3) mkdir once-$n 2>&- && exit 1 ;; esac
      echo $n >> done`;
    const flags =
      `--durable ${s.durable} --concurrency 2 --max-deliver 4 --ack-wait 3s --dead-letter ${s.deadLetter}`;
    const start = () => s.start(`replay ${s.subjects} ${flags}`, { exec });
    const workers = [await start(), await start()];
    await workers[0].until(() => s.lines("tried").filter((n) => n > 10).length >= 3);
    await s.midway({ durable: true });
    Deno.writeTextFileSync(`${s.dir}/go`, "");
    for (const worker of workers) await worker.exits([0, 8]);
    assert.ok(workers.some(({ status }) => status.code === 8), "no worker reported the failures");
    assert.deepEqual(distinct(s.lines("done")), range(40).filter((n) => n % 10 !== 7));
    const { json } = await s.run(`replay ${s.deadLetter}`);
    assert.deepEqual(distinct(json.map(({ payloads }) => payloads[0].data)), [7, 17, 27, 37]);
    for (const { headers, payloads } of json) {
      assert.deepEqual([headers["Natsbridge-Subject"], headers["Natsbridge-Seq"]], [
        s.subject,
        payloads[0].data,
      ]);
    }
    const { num_pending, num_ack_pending } = await s.manager.consumers.info(s.stream, s.durable);
    assert.deepEqual([num_pending, num_ack_pending], [0, 0]);
  },

  async "a worker fetches several links at once"(s) {
    await s.addStream();
    await s.addBucket();
    const sent = linesOf(Array(12).fill(600_000));
    await s.run(`pub ${s.subject} --lines -J --threshold 1kB`, { stdin: sent, links: true });
    const exec = "echo >> started; until [ -e go ]; do sleep 0.1; done; cat; echo";
    const flags = `--durable ${s.durable} --concurrency 6 --ack-wait 3s`;
    const worker = await s.start(`replay ${s.subjects} ${flags}`, { exec, links: true });
    await worker.until(() => s.lines("started").length > 0);
    await s.midway({ durable: true });
    Deno.writeTextFileSync(`${s.dir}/go`, "");
    const { lines } = await worker.exits();
    assertSame([...new Set(lines)].sort((a, b) => parseInt(a) - parseInt(b)).join("\n") + "\n", sent);
  },

  async "the Object Store takes a pipe, and gives it back"(s) {
    await s.addBucket();
    const bytes = noise(6_000_000);
    const [url] = (await s.run("upload -", { stdin: bytes, links: true })).lines;
    const download = await s.start(`download ${url}`, { hold: true, links: true });
    await download.until(async () => (await s.state(`OBJ_${s.bucket}`)).consumer_count > 0);
    const upload = await s.start("upload -", { stdin: "open", links: true });
    await upload.write(bytes.subarray(0, 3_000_000));
    await s.midway();
    download.read();
    await upload.write(bytes.subarray(3_000_000));
    await upload.end();
    assert.equal(sha256((await download.exits()).bytes), sha256(bytes));
    const again = await s.run(`download ${(await upload.exits()).lines[0]}`, { links: true });
    assert.equal(sha256(again.bytes), sha256(bytes));
  },
  ...ARCHIVE_CASES,
};
