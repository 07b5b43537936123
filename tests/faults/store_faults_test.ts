import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:http";
import { line, link, noise, sha256 } from "../support/data.ts";
import { e2e } from "../support/world.ts";

const BYTES = noise(3_000_000);
const QUICK = "--base-delay 1ms --stall-timeout 1s";

/** A store that meets each request with the next of `steps`, and repeats the last. It can break a connection. */
async function scripted(w, ...steps) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push({ range: request.headers.range, at: Date.now() });
    steps[Math.min(requests.length, steps.length) - 1](response, request);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  w.defer(() => server.close().closeAllConnections());
  w.env.NATSBRIDGE_STORE = `http://127.0.0.1:${server.address().port}`;
  return requests;
}

const whole = (bytes = BYTES) => (response) =>
  response.writeHead(200, { "content-length": bytes.length }).end(bytes);
const status = (code, headers) => (response) => response.writeHead(code, headers).end();
const half = (headers, then) => (response) =>
  response.writeHead(200, { "content-length": BYTES.length, ...headers }).write(
    BYTES.subarray(0, 1_500_000),
    () => then?.(response),
  );
const reset = (headers) => half(headers, (response) => response.socket.end());
const rest = (response, request) => {
  const from = Number(/\d+/.exec(request.headers.range)[0]);
  response.writeHead(206, { "content-range": `bytes ${from}-${BYTES.length - 1}/${BYTES.length}` }).end(
    BYTES.subarray(from),
  );
};

async function receive(w, options, flags = "") {
  const out = crypto.randomUUID();
  await w.run(`decode --out ${out} ${QUICK} ${flags}`.trim(), {
    stdin: line([link("f", `${w.env.NATSBRIDGE_STORE}/f`, BYTES)]),
    ...options,
  });
  assert.deepEqual(
    w.list(out).map((name) => sha256(w.read(`${out}/${name}`))),
    options?.code ? [] : [sha256(BYTES)],
  );
}

e2e("a download that is reset or stalls resumes by Range, or starts again without it", async (w) => {
  for (const fault of [reset, half]) {
    const ranged = await scripted(w, fault({ "accept-ranges": "bytes" }), rest);
    await receive(w);
    assert.match(ranged[1].range, /^bytes=[1-9]\d*-$/);
    const plain = await scripted(w, fault(), whole());
    await receive(w);
    assert.equal(plain[1].range, undefined);
  }
});

e2e("408, 429 and 5xx are retried within bounds, and Retry-After is honoured", async (w) => {
  const requests = await scripted(
    w,
    status(503),
    status(408),
    () => {},
    status(429, { "retry-after": "1" }),
    whole(),
  );
  await receive(w);
  assert.ok(requests[4].at - requests[3].at >= 950);
  const failing = await scripted(w, status(503));
  await receive(w, { code: 7, said: /503 \(3 attempts\)/ }, "--max-retries 2");
  assert.equal(failing.length, 3);
  await scripted(w, status(429, { "retry-after": "86400" }));
  await receive(w, { code: 7, said: /asks to wait 1d/ });
  await scripted(w, half());
  await receive(w, { code: 7, said: /stalled for 1s/ }, "--max-retries 0");
  const forbidden = await scripted(w, status(403));
  await receive(w, { code: 7 });
  assert.equal(forbidden.length, 1);
});

e2e("being told to wait uses no retry", async (w) => {
  await scripted(w, ...Array(4).fill(status(429, { "retry-after": "0" })), whole());
  await receive(w, {}, "--max-retries 1");
});

e2e("a store that is silent for three seconds is mentioned", async (w) => {
  const held = [];
  await scripted(w, (response) => held.push(response));
  const download = w.start(`download ${w.env.NATSBRIDGE_STORE}/f`);
  await download.until(() => /waiting for the store at http/.test(download.stderr));
  whole()(held[0]);
  assert.equal(sha256((await download.exits()).bytes), sha256(BYTES));
});

e2e("too few, too many and wrong bytes are exit 6, and never come out at full length", async (w) => {
  const endless = (response) => {
    const more = () => response.destroyed || response.write(BYTES, more);
    more();
  };
  for (
    const [step, said] of [
      [whole(BYTES.subarray(1)), /size mismatch/],
      [endless, /size mismatch.*at least/],
      [whole(noise(3_000_000, 2)), /checksum mismatch/],
    ]
  ) {
    await scripted(w, step);
    await receive(w, { code: 6, said });
    const raw = await w.run("decode --format raw", {
      stdin: line([link("f", w.env.NATSBRIDGE_STORE, BYTES)]),
      code: 6,
    });
    assert.ok(raw.bytes.length < BYTES.length);
  }
  await scripted(w, reset(), whole(noise(3_000_000, 2)));
  await receive(w, { code: 6, said: /checksum mismatch/ });
});

e2e("a slow download that keeps moving outlasts --timeout and --stall-timeout", async (w) => {
  await scripted(w, (response) => {
    let at = 0;
    const timer = setInterval(
      () =>
        at < BYTES.length
          ? response.write(BYTES.subarray(at, at += 100_000))
          : (clearInterval(timer), response.end()),
      60,
    );
  });
  await receive(w, {}, "--timeout 200ms --max-retries 0");
});

e2e("an upload is tried again after 503, a reset and a stall, even from a pipe", async (w) => {
  let received;
  const created = (response) => response.end('{"id":"u","uploadToken":"t"}');
  const deleted = status(200);
  const accepted = async (response, request) => {
    received = Buffer.concat(await Array.fromAsync(request));
    response.end(`{"id":"f","fileName":"n","fileSize":${BYTES.length}}`);
  };
  const cutOff = (_, request) => request.once("data", () => request.socket.destroy());
  await scripted(w, status(503), created, cutOff, deleted, created, () => {}, deleted, created, accepted);
  assert.match((await w.run(`upload - ${QUICK}`, { stdin: BYTES })).stdout, /\/file\/u\/f\/n\n$/);
  assert.ok(received.includes(BYTES));
  await scripted(w, created, accepted, deleted);
  await w.run("upload -", { stdin: "short", code: 7, said: /kept something other/ });
  await scripted(w, (response) => response.end("<html>"));
  await w.run("upload -", { stdin: "x", code: 7, said: /did not answer as a Plik server/ });
});

e2e(
  "Plik's own terms are heeded: its download domain under its root path, and forced one-shot",
  async (w) => {
    const created = (response) =>
      response.end('{"id":"u","oneShot":true,"downloadDomain":"https://dl.invalid"}');
    await scripted(w, created);
    await w.run("upload -", { stdin: "x", code: 7, said: /every link one-shot[^]*--one-shot/ });
    await scripted(w, (response) => response.end('{"id":"u","ttl":60}'));
    await w.run("upload - --ttl 1h", { stdin: "x", code: 7, said: /keeps links for 1m at most/ });
    await scripted(
      w,
      created,
      (response, request) => {
        request.resume().on("end", () => response.end('{"id":"f","fileName":"a b"}'));
      },
    );
    const { stdout } = await w.run(`upload - --one-shot --store ${w.env.NATSBRIDGE_STORE}/plik/`, {
      stdin: "x",
    });
    assert.equal(stdout, "https://dl.invalid/plik/file/u/f/a%20b\n");
  },
);

e2e(
  "after the file server is killed in mid-upload, what was acknowledged is whole and no fragment is left",
  async (w) => {
    const serve = await w.serve("--no-broker");
    const [url] = (await w.run("upload -", { stdin: BYTES })).lines;
    const upload = w.start("upload - --max-retries 0", { stdin: "open" });
    await upload.write(BYTES);
    await w.until(() => w.list("data/incoming").length > 0);
    await serve.kill().child.status;
    await upload.end();
    assert.equal((await upload.exits(7)).stdout, "");
    await w.serve("--no-broker", "--http-port", new URL(url).port);
    assert.equal(sha256((await w.run(["download", url])).bytes), sha256(BYTES));
    assert.equal(w.stored().length, 1);
    const listed = await Promise.all(
      w.list("data/files").map(async (id) =>
        (await (await fetch(`${serve.store}/upload/${id}`)).json()).files ?? []
      ),
    );
    assert.equal(listed.flat().length, 1);
  },
);

e2e("a one-shot file has one winner", async (w) => {
  await w.serve("--no-broker");
  const { lines } = await w.run(["upload", "--one-shot", ...Array(20).fill(w.file("f", "prize"))]);
  assert.equal(lines.length, 20);
  for (const url of lines) {
    const answers = await Promise.all(
      Array.from({ length: 6 }, () => fetch(url).then(async (r) => r.ok ? await r.text() : r.status)),
    );
    assert.deepEqual(answers.sort(), [404, 404, 404, 404, 404, "prize"]);
  }
});

e2e("download notices a file that rotted on the server's disk", async (w) => {
  await w.serve("--no-broker");
  const [url] = (await w.run("upload -", { stdin: "sound" })).lines;
  w.file(`data/files/${url.split("/").slice(-3, -1).join("/")}`, "rotte");
  await w.run(["download", url, "-o", "copy"], { code: 6, said: /checksum mismatch/ });
  assert.ok(!w.list(".").some((name) => /copy|part/.test(name)));
});
