// Streamed answers when something breaks, and in numbers.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { smartrequest_stream } from "../../src/mod.ts";
import { direct, envelope } from "../support/data.ts";
import { ENDLESS, responder, streaming, tidy, watchAll } from "../support/streamed.ts";
import { isAlive, LINUX_ONLY } from "../support/world.ts";

const pidsOf = (w) => w.text("pids").trim().split(" ");
const peakOf = ({ child }) =>
  /VmHWM:\s+(\d+)/.exec(Deno.readTextFileSync(`/proc/${child.pid}/status`))[1] * 1024;

tidy("2 GB reach a reader that stalls, whole, in constant memory", async (w) => {
  await w.broker();
  // Lines of 4 KiB, each with its own number. The command lasts until the memory of both ends has been read.
  const bytes = "seq -f %04095.0f 500000";
  const reply = await responder(w, `${bytes}; touch sent; until [ -e measured ]; do sleep 0.1; done`);
  const seen = await watchAll(w, "_INBOX.*.*");
  const wanted = w.shell(`${bytes} | cksum`);
  const reader = "{ until [ -e read ]; do sleep 0.1; done; cksum; }";
  const request = w.shell(
    `sh -c 'echo $$ > pid; exec natsbridge request s go --stream --timeout 60s' | ${reader}`,
  );
  // A stalled requester sends only heartbeats, one a second, which grant no credit.
  await w.until(() =>
    seen.filter(({ text }) => text.length > 4 && text.startsWith("\x04") && text.endsWith("\0\0\0\0"))
      .length >= 2
  );
  await seen.client.close();
  w.file("read", "");
  await w.until(() => w.list(".").includes("sent"), "2 GB", 300_000);
  const peaks = [reply, { child: { pid: Number(w.text("pid")) } }].map(peakOf);
  w.file("measured", "");
  assert.match((await wanted).stdout, / 2048000000\n/);
  assert.equal((await request).stdout, (await wanted).stdout);
  assert.ok(peaks.every((peak) => peak < 200e6), `${peaks}`);
}, LINUX_ONLY);

tidy("a killed broker fails the request, and ends the command", async (w) => {
  const broker = await w.broker();
  await responder(w, ENDLESS);
  const request = await streaming(w);
  broker.process.kill();
  await request.exits(3, /cut short: lost the connection/);
  await w.until(() => !pidsOf(w).some(isAlive));
});

tidy("a lost frame, or a lost answer, fails the request", async (w) => {
  await w.broker();
  const client = await w.client();
  const TYPES = { open: 1, data: 3, credit: 4, end: 5 };
  const FRAMES = ["open", "data", "data", "end", "credit"];
  const callback = (_, request) => {
    const lost = request.string();
    const id = "a".repeat(16);
    if (lost !== "answer") {
      client.publish(`${request.reply}.answer`, JSON.stringify(envelope([direct("a", "!")])));
    }
    for (const [seq, type] of FRAMES.entries()) {
      const head = Buffer.alloc(17, 0);
      head[0] = TYPES[type];
      head.writeUInt32BE(seq, 9);
      const body = Buffer.from({ open: [1, 0, 16, 0, 0], data: String(seq) }[type] ?? "");
      const send = () =>
        client.publish(`${request.reply}.frames.${id}`, Buffer.concat([head, body]), {
          reply: `played.${id}`,
        });
      if (String(seq) !== lost) send();
    }
  };
  client.subscribe("s", { callback });
  client.subscribe("played.*");
  await client.flush();
  const ask = (lost, expected) => w.run(`request s ${lost} --plain --stream --timeout 2s`, expected);
  assert.equal((await ask("nothing")).stdout, "12!");
  await Promise.all([
    ...[1, 2, 3].map((seq) => ask(seq, { code: 6, said: /a frame was lost/ })),
    ask("answer", { code: 4, said: /no answer/ }),
  ]);
});

tidy("a frozen requester loses its command, and a frozen responder is exit 4", async (w) => {
  await w.broker();
  await responder(w, ENDLESS);
  const frozen = await w.listen(["reply", "f", "--exec", "printf a; sleep 600"]);
  const waiting = w.start("request f go --stream --timeout 10m");
  const request = await streaming(w);
  await waiting.until(() => waiting.stdout === "a");
  await Promise.all([request.freeze(), frozen.freeze()]);
  await w.until(() => !pidsOf(w).some(isAlive));
  await waiting.exits(4, /silent for 10s/);
  frozen.kill("SIGCONT");
  await request.kill("SIGCONT").exits(6, /cut short/);
}, LINUX_ONLY);

tidy(
  "a thousand requests, fifty at once to three responders, get their own bytes and leave nothing",
  async (w) => {
    const broker = await w.broker({ http: "127.0.0.1:-1" });
    const [monitor] = /(?<=http monitor on )\S+/.exec(broker.process.stderr);
    const subscriptions = async () =>
      (await (await fetch(`http://${monitor}/subsz`)).json()).num_subscriptions;
    const command = 'n=$(cat); printf "$n "; case $n in *0) exec sleep 600 ;; esac; printf "$n"';
    const responders = await Promise.all(
      [1, 2, 3].map(() => responder(w, command, "--concurrency", "8", "-q")),
    );
    const options = { nats_connection: await w.client(), timeout: 60_000 };
    /** Every tenth request is cancelled at its first bytes. */
    const ask = async (n) => {
      let got = "";
      for await (const bytes of smartrequest_stream("s", [["n", String(n), "text"]], options)) {
        got += Buffer.from(bytes);
        if (n % 10 === 0) break;
      }
      assert.equal(got, n % 10 === 0 ? `${n} ` : `${n} ${n}`);
    };
    const before = await subscriptions();
    await Promise.all(Array.from({ length: 50 }, async (_, lane) => {
      for (let n = 20 * lane; n < 20 * (lane + 1); n++) await ask(n);
    }));
    await w.until(async () => await subscriptions() === before);
    for (const { child, json } of responders) {
      assert.ok(json.length > 0);
      const tasks = `/proc/${child.pid}/task`;
      await w.until(() =>
        [...Deno.readDirSync(tasks)].every(({ name }) => w.text(`${tasks}/${name}/children`) === "")
      );
    }
    // A stream that was still open would keep its responder from ending by itself.
    await Promise.all(responders.map((one) => one.kill("SIGTERM").exits()));
  },
  LINUX_ONLY,
);
