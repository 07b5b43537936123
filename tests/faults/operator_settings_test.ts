// Streams, durables, accounts and users as an operator sets them up, read by replay, workers and downloads.
import assert from "node:assert/strict";
import { jetstream } from "@nats-io/jetstream";
import { Objm } from "npm:@nats-io/obj@3.4.0";
import { account, as, logIn, startBroker, startCluster, user } from "../support/brokers.ts";
import { line, link, noise, numbers, sha256 } from "../support/data.ts";
import { e2e } from "../support/world.ts";

const SECOND = 1e9;
const LINES = "--format lines";

/** Makes a stream on `NAME.>` in lower case, with the plain messages 1 to `count` on `name.x`. */
async function fill(w, name, count, config, login) {
  const connection = await w.client(login);
  const manager = await jetstream(connection).jetstreamManager(false);
  const prefix = name.toLowerCase();
  await manager.streams.add({ name, subjects: [`${prefix}.>`], ...config });
  for (let n = 1; n <= count; n++) await jetstream(connection).publish(`${prefix}.x`, String(n));
  return manager;
}

const addDurable = ({ consumers }, stream, name, config) =>
  consumers.add(stream, { durable_name: name, ack_policy: "explicit", ...config });

e2e("workers run every job of a replicated stream, and read what the client library reads", async (w) => {
  await startCluster(w);
  await w.run("stream add JOBS jobs.> --replicas 3");
  await w.run("pub jobs.new --lines -J", { stdin: numbers(5) });
  await w.run("pub jobs.big -J --plain -H A:1", {
    stdin: noise(900_000).toString("base64").slice(0, 900_000),
  });
  assert.equal(
    (await w.shell("natsbridge replay jobs.new --durable w --exec 'cat; echo'")).stdout,
    numbers(5),
  );

  const consumer = await jetstream(await w.client()).consumers.get("JOBS");
  const expected = await Array.fromAsync(
    await consumer.fetch({ max_messages: 6 }),
    (m) => [m.seq, m.subject],
  );
  for (const flags of ["", " --durable all"]) {
    assert.deepEqual((await w.run(`replay jobs.>${flags}`)).json.map((m) => [m.seq, m.subject]), expected);
  }
});

e2e("readers keep within the limits of a server, an account and a stream", async (w) => {
  await startBroker(w, {
    jetstream: { limits: { max_request_batch: 7, max_ack_pending: 900 } },
    accounts: {
      A: account([user("a")], { max_consumers: 2, max_ack_pending: 800 }),
      B: account([user("b")], { max_bytes_required: true }),
    },
  });
  logIn(w, "a");
  const limits = { consumer_limits: { max_ack_pending: 10, inactive_threshold: 30 * SECOND } };
  const manager = await fill(w, "S", 30, limits, as("a"));
  assert.equal((await w.run(`replay s.> ${LINES}`)).stdout, numbers(30));
  assert.equal((await w.run(`replay s.> --follow --count 30 ${LINES}`)).stdout, numbers(30));
  const worker = await w.run(`replay s.> --durable w ${LINES}`, { said: /inactive_threshold 30s/ });
  assert.equal(worker.stdout, numbers(30));

  // The account's other consumer takes the last place.
  await addDurable(manager, "S", "other");
  assert.equal((await w.run(`replay s.> --last 20 ${LINES}`)).stdout, numbers(20, 11));
  await w.run("replay s.> --durable third", { code: 3, said: /maximum consumers/ });
  await w.run("stream add L links");
  await w.run("pub links --lines -J --threshold 0 --store nats-obj://natsbridge", { stdin: numbers(12) });
  assert.equal(
    (await w.shell("natsbridge replay links --concurrency 8 --exec 'cat; echo'")).stdout,
    numbers(12),
  );

  logIn(w, "b");
  await w.run("upload - --store nats-obj://files", {
    stdin: "x",
    code: 7,
    said: /max_bytes_required[^]*--max-bucket-size/,
  });
});

e2e("a message larger than this user's max_payload is still read", async (w) => {
  const broker = await startBroker(w, { max_payload: 8_000_000 });
  await fill(w, "S", 0);
  await jetstream(await w.client()).publish("s.x", noise(6_000_000));
  await broker.kill();
  await broker.start({ max_payload: 100_000 });
  assert.equal(sha256((await w.run("replay s.> --format raw")).bytes), sha256(noise(6_000_000)));
});

e2e("an operator's durable works, or is refused by its setting", async (w) => {
  await startBroker(w);
  const manager = await fill(w, "JOBS", 3);
  const work = (name, flags = LINES) => `replay jobs.> --durable ${name} ${flags}`;

  for (
    const [name, config] of Object.entries({
      plain: {},
      batch: { max_batch: 1, max_expires: SECOND, max_bytes: 10 },
      slow: { backoff: [SECOND], max_deliver: 9 },
    })
  ) {
    await addDurable(manager, "JOBS", name, config);
    assert.equal((await w.run(work(name))).stdout, numbers(3), name);
  }
  await w.run(work("plain", "--ack-wait 3s"), { said: /keeps its ack wait of 30s/ });
  await w.run("replay jobs.x --durable plain", { code: 2, said: /reads jobs\.>/ });

  const refused = {
    headers_only: { headers_only: true },
    priority_groups: { priority_groups: ["g"], priority_policy: "overflow" },
    max_expires: { max_expires: SECOND / 10 },
    ack_policy: { ack_policy: "all" },
    deliver_subject: { deliver_subject: "push" },
  };
  for (const [name, config] of Object.entries(refused)) {
    await addDurable(manager, "JOBS", name, config);
    await w.run(work(name), { code: 2, said: new RegExp(`has ${name}`) });
    assert.equal((await manager.consumers.info("JOBS", name)).ack_floor.stream_seq, 0);
  }

  await addDurable(manager, "JOBS", "paused", { pause_until: "2999-01-01T00:00:00Z" });
  const paused = w.start(work("paused"));
  await paused.until(() => /paused until 2999/.test(paused.stderr));
  await manager.consumers.resume("JOBS", "paused");
  assert.equal((await paused.exits()).stdout, numbers(3));

  // An edit while the worker runs counts too.
  const edited = await w.listen(work("plain", "--follow"));
  await manager.consumers.update("JOBS", "plain", { headers_only: true });
  await w.run("pub jobs.x 4 -J");
  assert.equal((await edited.exits(2, /headers_only/)).stdout, "");
  assert.equal((await manager.consumers.info("JOBS", "plain")).ack_floor.stream_seq, 3);
});

e2e(
  "the lower of max_deliver and --max-deliver counts, and each dead letter says where it went",
  async (w) => {
    await startBroker(w);
    const manager = await fill(w, "JOBS", 1);
    await fill(w, "DEAD", 0);
    const fail = (name, subject, said) =>
      w.run(`replay jobs.> --durable ${name} --exec false --base-delay 1ms --dead-letter ${subject}`, {
        code: 8,
        said,
      });
    await addDurable(manager, "JOBS", "three", { max_deliver: 3 });
    await fail("three", "dead.x", /dead letter of message 1 is kept in the stream DEAD/);
    assert.equal((await w.run("replay dead.x")).json[0].headers["Natsbridge-Deliveries"], "3");

    // The server will not deliver it again, so a worker that is stopped must not just hand it back.
    await addDurable(manager, "JOBS", "once", { max_deliver: 1 });
    const stopped = w.start([
      "replay",
      "jobs.>",
      "--durable",
      "once",
      "--dead-letter",
      "dead.once",
      "--exec",
      "echo; sleep 600",
    ]);
    await stopped.until(() => stopped.stdout);
    await stopped.kill("SIGTERM").exits([6, 143], /will not come again: 1/);
    assert.equal((await w.run(`replay dead.once ${LINES}`)).stdout, "1\n");
  },
);

e2e("a job that kills its worker goes to the dead letters unrun", async (w) => {
  await startBroker(w);
  await fill(w, "JOBS", 1);
  await fill(w, "DEAD", 0);
  const args = [
    "replay",
    "jobs.>",
    "--durable",
    "w",
    "--max-deliver",
    "2",
    "--ack-wait",
    "300ms",
    "--dead-letter",
    "dead.x",
  ];
  const exec = ["--exec", "echo run >> runs; kill -9 $PPID"];
  for (const code of [137, 137, 8]) await w.run([...args, ...exec], { code, env: { TMPDIR: w.dir } });
  assert.equal(w.text("runs"), "run\nrun\n");
  assert.equal((await w.run(`replay dead.x ${LINES}`)).stdout, "1\n");
});

e2e("a dead letter near max_payload keeps its subject and place, and says what it lost", async (w) => {
  await startBroker(w, { max_payload: 2000 });
  await fill(w, "JOBS", 0);
  await fill(w, "DEAD", 0);
  await jetstream(await w.client()).publish("jobs.x", "x".repeat(1900));
  await w.run("replay jobs.> --durable w --exec false --max-deliver 1 --dead-letter dead.x", {
    code: 8,
    said: /no room for these headers: .*Natsbridge-Error/,
  });
  const [{ headers, payloads }] = (await w.run("replay dead.x")).json;
  assert.deepEqual([
    headers["Natsbridge-Subject"],
    headers["Natsbridge-Stream"],
    headers["Natsbridge-Seq"],
    payloads[0].size,
  ], ["jobs.x", "JOBS", "1", 1900]);
});

e2e("a subject transform is named, and delete markers are skipped", async (w) => {
  await startBroker(w);
  await fill(w, "IN", 2, {
    subject_transform: { src: "in.*", dest: "out.{{wildcard(1)}}" },
    subjects: ["in.*"],
  });
  await w.run("replay in.x", { code: 2, said: /subject_transform[^]*Ask for 'out\.\*', with --stream IN/ });
  await w.run("replay in.> --durable w", { code: 2, said: /subject_transform/ });
  assert.equal((await w.run(`replay out.* --stream IN ${LINES}`)).stdout, numbers(2));
  await w.run("replay elsewhere --stream IN", { said: /takes no messages on elsewhere/ });

  const { streams } = await fill(w, "M", 0, {
    allow_msg_ttl: true,
    subject_delete_marker_ttl: SECOND,
    allow_rollup_hdrs: true,
  });
  await w.run("pub m.kept kept -J");
  // This is what the server writes when a subject's last message expires, but for the marker's own short life.
  await w.run("pub m.gone --plain -J -H Nats-Marker-Reason:MaxAge", { stdin: "" });
  assert.equal((await streams.info("M")).state.messages, 2);
  for (const flags of ["", " --last 1", " --last-per-subject", " --durable w"]) {
    assert.equal((await w.run(`replay m.> ${LINES}${flags}`)).stdout, "kept\n", flags);
  }
});

e2e("readers need no more permissions than the nats command does", async (w) => {
  const api = (...operations) => operations.map((operation) => `$JS.API.${operation}`);
  const publishers = {
    ready: [...api("CONSUMER.INFO.JOBS.w", "CONSUMER.MSG.NEXT.JOBS.w"), "$JS.ACK.>"],
    noack: api(">"),
    scoped: [...api("STREAM.INFO.JOBS", "CONSUMER.*.JOBS.>", "CONSUMER.MSG.NEXT.JOBS.>"), "$JS.ACK.>"],
    older: [...api("CONSUMER.INFO.>", "CONSUMER.DURABLE.CREATE.>", "CONSUMER.MSG.NEXT.>"), "$JS.ACK.>"],
    pushed: [
      ...api("STREAM.INFO.*", "DIRECT.GET.OBJ_files.>", "CONSUMER.*.OBJ_files.>", "CONSUMER.*.JOBS.>"),
      "$JS.FC.>",
    ],
    direct: api("STREAM.INFO.OBJ_files", "DIRECT.GET.>"),
  };
  const users = Object.entries(publishers).map(([name, publish]) =>
    user(name, { publish, subscribe: ["_INBOX.>"] })
  );
  await startBroker(w, { accounts: { A: account([user("admin"), ...users]) } });
  const manager = await fill(w, "JOBS", 5, {}, as("admin"));
  await addDurable(manager, "JOBS", "w");
  logIn(w, "admin");
  const [url] = (await w.run("upload - --store nats-obj://files", { stdin: noise(40_000_000) })).lines;
  const replay = async (flags) =>
    (await w.run(`replay jobs.> --stream JOBS ${LINES} ${flags}`.trim())).stdout;

  logIn(w, "noack");
  const refused = await w.run(["replay", "jobs.>", "--durable", "n", "--exec", "echo ran"], {
    code: 3,
    said: /may not publish to "\$JS\.ACK/,
  });
  assert.equal(refused.stdout, "");
  logIn(w, "ready");
  await w.run("replay jobs.> --durable w", { code: 3, said: /Name the stream with --stream/ });
  assert.equal(await replay("--durable w"), numbers(5));
  logIn(w, "older");
  assert.equal(await replay("--durable older"), numbers(5));
  logIn(w, "scoped");
  assert.equal(await replay("--durable new"), numbers(5));
  for (const name of ["scoped", "pushed"]) {
    logIn(w, name);
    assert.equal(await replay(""), numbers(5));
    assert.equal(await replay("--last 2"), numbers(2, 4));
    assert.equal(await replay("--last-per-subject"), "5\n");
  }
  for (const name of ["pushed", "direct"]) {
    logIn(w, name);
    assert.equal(sha256((await w.run(["download", url])).bytes), sha256(noise(40_000_000)), name);
  }
});

e2e("an Object Store entry that is a link is followed, under the link policy", async (w) => {
  await startBroker(w);
  const objects = new Objm(await w.client());
  const [mine, other] = [await objects.create("natsbridge"), await objects.create("other")];
  await mine.link("near", await mine.putBlob({ name: "a b%" }, noise(300_000)));
  await mine.link("far", await other.putBlob({ name: "x" }, noise(10)));
  await mine.linkStore("bucket", other);
  assert.equal(sha256((await w.run("download nats-obj://natsbridge/near")).bytes), sha256(noise(300_000)));
  assert.equal(sha256((await w.run("download nats-obj://natsbridge/far")).bytes), sha256(noise(10)));
  await w.run("download nats-obj://natsbridge/bucket", { code: 7, said: /whole bucket/ });
  const stdin = line([link("f", "nats-obj://natsbridge/far", noise(10))]);
  await w.run("decode --format raw", { stdin, code: 7, said: /nats-obj:\/\/other are not allowed/ });
  await w.run("decode --format raw --allow-link nats-obj://other", { stdin });
  await other.delete("x");
  await w.run("download nats-obj://natsbridge/far", { code: 7, said: /expired or deleted/ });
});

e2e("a follower says that it is still trying while the broker is away", async (w) => {
  const broker = await startBroker(w);
  await fill(w, "S", 1);
  const followers = [
    await w.listen("replay s.> --follow"),
    await w.listen("replay s.> --follow --durable w"),
  ];
  await broker.kill();
  await broker.start({ jetstream: false });
  for (const follower of followers) await follower.until(() => /still trying/.test(follower.stderr));
});
