import assert from "node:assert/strict";
import { noise, numbers, sha256 } from "../support/data.ts";
import { e2e } from "../support/world.ts";

const reconnected = (process) => process.until(() => /reconnected/.test(process.stderr));

e2e("sub and reply outlive a broker restart, and say that messages may have been lost", async (w) => {
  const broker = await w.broker();
  const sub = await w.listen("sub s --format lines");
  const reply = await w.listen("reply r pong");
  await broker.restart();
  await Promise.all([sub, reply].map(reconnected));
  await w.until(async () => (await w.run("request r ping --format raw", { code: [0, 5] })).stdout === "pong");
  await w.until(async () => (await w.run("pub s after"), sub.lines.includes("after")));
  for (const process of [sub, reply]) {
    await process.kill("SIGTERM").exits(0, /disconnected[^]*may have been lost/);
  }
});

e2e("sub and reply outlive a frozen broker, and a signal ends them during one", async (w) => {
  const broker = await w.broker();
  const sub = await w.listen("sub s --format lines --timeout 1s");
  const [reply, stopped] = [await w.listen("reply r pong --timeout 1s"), await w.listen("sub s")];
  await broker.freeze();
  await stopped.kill("SIGINT").exits(0);
  for (const process of [sub, reply]) await process.until(() => /disconnected/.test(process.stderr));
  await w.run("pub s hi --timeout 200ms", { code: 3, said: /no answer within --timeout 200ms/ });
  broker.thaw();
  await w.until(async () => (await w.run("request r ping --format raw", { code: [0, 5] })).stdout === "pong");
  await w.until(async () => (await w.run("pub s after"), sub.lines.includes("after")));
  await sub.kill("SIGTERM").exits(6, /messages may be lost/);
});

e2e("pub --lines goes on after a restart, and does not exit 0", async (w) => {
  const broker = await w.broker();
  await w.run("stream add S s");
  const pub = w.start("pub s --lines", { stdin: "open" });
  const stored = async () => (await w.run("replay s --format lines")).lines.join();
  await pub.write("1\n");
  await w.until(async () => await stored() === "1");
  await broker.kill();
  await pub.until(() => /disconnected/.test(pub.stderr));
  await pub.write("2\n");
  await broker.start();
  await pub.end();
  await pub.exits(6, /may have been lost/);
  await w.until(async () => await stored() === "1,2");
});

for (
  const [fault, flags, code] of [["freeze", "", 4], ["kill", "", 3], ["freeze", " -J", [3, 4]], [
    "kill",
    " -J",
    3,
  ]]
) {
  e2e(`pub --lines${flags} ends with an error when a ${fault} of the broker lasts`, async (w) => {
    const broker = await w.broker();
    await w.run("stream add S s");
    const sub = await w.listen("sub s --count 1");
    const pub = w.start(`pub s --lines --timeout 1s${flags}`, { stdin: "open" });
    await pub.write("1\n");
    await sub.exits();
    await broker[fault]();
    await pub.write("2\n");
    await pub.end();
    await pub.exits(code, /broker|stream/);
  });
}

for (const fault of ["restart", "freeze"]) {
  const disturb = async (broker, process) => {
    if (fault === "restart") return await broker.restart();
    await broker.freeze();
    await process.until(() => /disconnected/.test(process.stderr));
    broker.thaw();
  };

  e2e(
    `pub -J --lines, replay --follow and a worker lose and double nothing through a ${fault}`,
    async (w) => {
      const broker = await w.broker();
      await w.run("stream add S s");
      const readers = await Promise.all(
        ["", " --durable d --ack-wait 2s"].map((flags) =>
          w.listen(`replay s --follow --format lines --timeout 1s${flags}`)
        ),
      );
      const pub = w.start("pub s --lines -J", { stdin: "open" });
      const writing = pub.write(numbers(10_000));
      await readers[0].until(() => readers[0].bytes.length > 0);
      await disturb(broker, readers[0]);
      await writing;
      await pub.write(numbers(1000, 10_001));
      await pub.end();
      await pub.exits();
      for (const reader of readers) await reader.until(() => new Set(reader.lines).size === 11_000);
      assert.ok((await readers[0].kill("SIGINT").exits()).stdout === numbers(11_000));
    },
  );

  e2e(`an Object Store transfer in either direction survives a ${fault}`, async (w) => {
    const broker = await w.broker();
    const { streams } = await w.jetstream();
    const witness = await w.listen("sub witness --timeout 1s");
    const bytes = noise(40_000_000);
    const upload = w.start("upload - --store nats-obj://b --timeout 3s", { stdin: "open" });
    await upload.write(bytes.subarray(0, 10_000_000));
    const writing = upload.write(bytes.subarray(10_000_000));
    await disturb(broker, witness);
    await writing;
    await upload.end();
    const download = w.start(["download", (await upload.exits()).lines[0], "--timeout", "3s"], {
      hold: true,
    });
    await w.until(() => streams.info("OBJ_b").then(({ state }) => state.consumer_count > 0, () => false));
    witness.stderr = "";
    await disturb(broker, witness);
    assert.equal(sha256((await download.exits()).bytes), sha256(bytes));
  });
}

e2e("a refusal by permission is exit 3, and the uploads go", async (w) => {
  const permissions = { publish: { deny: ["secret.>"] }, subscribe: { deny: ["secret.>"] } };
  const users = [{ user: "u", password: "p", permissions }, { user: "root", password: "p" }, {
    user: "narrow",
    password: "p",
    permissions: { publish: ["s"] },
  }];
  await w.broker({ authorization: { users } });
  await w.serve("--no-broker");
  Object.assign(w.env, { NATS_USER: "u", NATS_PASSWORD: "p" });
  await w.run("stream add S secret.> s");
  for (
    const args of [
      "pub secret.a",
      "pub secret.a -J",
      "pub secret.a --lines",
      "request secret.a",
      "sub secret.a",
      "reply secret.a x",
    ]
  ) {
    await w.run(`${args} --threshold 0`, { stdin: "x\n", code: 3, said: /permission refused.*"secret.a"/ });
  }
  assert.deepEqual(w.stored(), []);
  await w.run("pub s hi -J --user narrow");
  await w.run("replay s --user narrow", { code: 3, said: /permission refused/ });

  const reply = await w.listen("reply r pong --count 2");
  await w.run("pub r hi --reply-to secret.b");
  assert.equal((await w.run("request r hi --format raw")).stdout, "pong");
  await reply.exits(3, /cannot answer: permission refused/);
});

e2e("a full stream is exit 3, says how far it got, and the uploads go", async (w) => {
  await w.serve();
  await (await w.jetstream()).streams.add({ name: "S", subjects: ["s"], max_msgs: 5, discard: "new" });
  await w.run("pub s --lines -J", {
    stdin: numbers(100),
    code: 3,
    said: /maximum messages exceeded; 5 messages had been acknowledged/,
  });
  await w.run("pub s hi -J --threshold 0", { code: 3, said: /maximum messages/ });
  assert.deepEqual(w.stored(), []);
  await (await w.jetstream()).streams.add({
    name: "OBJ_b",
    subjects: ["$O.b.>"],
    max_bytes: 2e6,
    discard: "new",
  });
  await w.run("upload - --store nats-obj://b", { stdin: noise(5_000_000), code: 7, said: /maximum bytes/ });
  assert.equal((await w.run("stream ls")).json.find(({ name }) => name === "OBJ_b").messages, 0);
});

e2e("a subscriber that the server cut off as slow says so, and exits 6", async (w) => {
  const broker = await w.broker({ max_pending: 2 * 1024 * 1024, write_deadline: "100ms" });
  const sub = await w.listen("sub s --format raw");
  sub.kill("SIGSTOP");
  await w.until(
    async () => (await w.publish("s", ...Array(20).fill(noise(500_000))),
      /Slow Consumer/.test(broker.process.stderr)),
  );
  await reconnected(sub.kill("SIGCONT"));
  await sub.kill("SIGTERM").exits(6, /slow consumer/);
});

e2e("a million messages that arrive while stdout is stalled all come out, in order", async (w) => {
  await w.broker();
  const stdin = numbers(1_000_000);
  const sub = await w.listen("sub s --count 1000000 --format lines", { hold: true });
  await w.run("pub s --lines --plain --timeout 60", { stdin });
  assert.ok((await sub.exits()).stdout === stdin);
});

e2e("a backlog beyond --max-pending is reported as lost, with exit 6", async (w) => {
  await w.broker();
  const sub = await w.listen("sub s --count 100 --format raw --max-pending 3MB", { hold: true });
  await w.publish("s", ...Array(100).fill(noise(400_000)));
  const { bytes, stderr } = await sub.exits(6, /--max-pending/);
  const lost = [...stderr.matchAll(/lost (\d+) message/g)].reduce((sum, match) => sum + Number(match[1]), 0);
  assert.equal(bytes.length / 400_000 + lost, 100);
});
