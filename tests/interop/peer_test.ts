import assert from "node:assert/strict";
import { MP4, noise, PNG, WAV } from "../support/data.ts";
import { peer, withPythonPeer } from "../support/python.ts";
import { e2e, FIXTURES, ROOT } from "../support/world.ts";

const python = (w, ...args) => withPythonPeer(w, "exchange.py", ...args);
const MEDIA = { image: PNG, audio: WAV, video: MP4, binary: noise(1000) };
const PAYLOADS = [
  ...[
    "--text",
    "text=สวัสดี 👋",
    "--dict",
    'dictionary={"n":9223372036854775807,"list":[1.5,null]}',
    "--table",
    "table.csv",
  ],
  ...Object.keys(MEDIA).flatMap((name) => ["--file", name]),
];

function check({ stdout, json: [{ payloads }] }, transport) {
  assert.deepEqual(
    payloads.map((p) => [p.payload_type, p.transport]),
    ["text", "dictionary", "table", ...Object.keys(MEDIA)].map((type) => [type, transport]),
  );
  assert.equal(payloads[0].data, "สวัสดี 👋");
  assert.ok(stdout.includes('"data":{"n":9223372036854775807,"list":[1.5,null]}'));
  assert.ok(stdout.includes('"data":[{"id":1,"name":"Zoë"},{"id":9007199254740993,"name":null}]'));
  assert.deepEqual(
    payloads.slice(3).map((p) => p.data),
    Object.values(MEDIA).map((bytes) => bytes.toString("base64")),
  );
}

e2e(
  "the Python peer gives every vector's result",
  (w) => python(w, "vectors", `${FIXTURES}/envelopes`).exits(),
);

e2e("the manual's Python example sends a message, and reads it", async (w) => {
  const { url } = await w.broker();
  const [, example] = /```python\n(.*?)```/s.exec(w.text(`${ROOT}/docs/wire-format.md`));
  assert.match(example, /nats:\/\/127.0.0.1:4222/);
  const lines = `${example.replace("nats://127.0.0.1:4222", url)}print(envelope)`.replace(/^/gm, "    ");
  const script = `import asyncio\nasync def main():\n${lines}\nasyncio.run(main())`;
  const env = { PYTHONPATH: `${ROOT}/docs/examples` };
  assert.match((await w.spawn(peer("python"), ["-c", script], { env }).exits()).stdout, /'note'.*'Hi'/);
});

e2e("the Python peer reads a folder's changes", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  w.file("in/ไทย/a b.json", "not JSON");
  w.file("in/large", noise(1_500_000));
  await w.run("pub s --changes in --settle 0");
  Deno.removeSync(w.path("in/large"));
  await w.run("pub s --changes in --settle 0 --delete --dialect camel");
  await w.shell("natsbridge replay s --format wire > messages");
  assert.deepEqual((await python(w, "changes", "messages").exits()).json, [
    ["chat", {}, ["large", "large", 1_500_000]],
    ["chat", {}, ["ไทย/a b.json", "a b.json", 8]],
    ["removed", { path: "large" }],
  ]);
});

e2e(
  "the Python peer unwraps a compressed payload, and stores it in a stream by a store's token",
  async (w) => {
    await w.serve("--token", "secret");
    w.env.NATS_URL = w.env.NATS_URL.replace(/\/\/(?:.*@)?/, "//secret@");
    w.env.NATSBRIDGE_STORE_TOKEN = "secret";
    await w.run("stream add S in out");
    const text = "a line\n".repeat(200_000);
    await w.run("pub in -J --compress --threshold 0", { stdin: text });
    await w.shell("natsbridge replay in --format wire > message");
    assert.match(w.text("message"), /"wrapped"/);
    assert.match((await python(w, "forward", "message", "wrong").exits(1)).stderr, /HTTP Error 40[13]/);
    await python(w, "forward", "message", "secret").exits();
    const { json } = await w.run("replay out");
    assert.deepEqual(json.map(({ payloads: [p] }) => [p.payload_type, p.transport]), [["text", "link"]]);
    assert.ok((await w.run("replay out --format raw")).stdout === text);
  },
);

for (const dialect of ["snake", "camel"]) {
  for (const [transport, threshold] of [["direct", "700000"], ["link", "0"]]) {
    e2e(`all seven types go both ways with Python: ${dialect}, ${transport}`, async (w) => {
      await w.serve();
      for (const [name, bytes] of Object.entries(MEDIA)) w.file(name, bytes);
      w.file("table.csv", "id,name\n1,Zoë\n9007199254740993,\n");
      const sending = [...PAYLOADS, "--threshold", threshold];
      const start = (role) => {
        const process = python(w, role, dialect, threshold);
        return process.until(() => process.stdout.includes("ready"));
      };

      const listener = await start("subscribe");
      await w.run(["pub", "to.python", "--dialect", dialect, ...sending]);
      await listener.exits();

      const sub = await w.listen("sub to.cli --count 1");
      await (await start("publish")).exits();
      check(await sub.exits(), transport);

      const responder = await start("reply");
      check(
        await w.run(["request", "to.python", "--dialect", dialect, "--timeout", "60", ...sending]),
        transport,
      );
      await responder.exits();

      const unstreamed = await start("reply");
      const out = w.unique("out");
      const flags = ["--stream", "--out", out, "--select", "text", "--dialect", dialect, "--timeout", "60"];
      assert.equal((await w.run(["request", "to.python", ...flags, ...sending])).stdout, "สวัสดี 👋");
      assert.equal(w.text(`${out}/text`), "สวัสดี 👋");
      await unstreamed.exits();

      const reply = await w.listen(["reply", "to.cli", "--count", "1", ...sending]);
      await (await start("request")).exits();
      check(await reply.exits(), transport);
    });
  }
}
