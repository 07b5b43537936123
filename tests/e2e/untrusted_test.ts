import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { tableFromArrays, tableToIPC } from "apache-arrow";
import { direct, envelope, line, link } from "../support/data.ts";
import { NEEDS_TERMINAL, onTerminal } from "../support/terminal.ts";
import { e2e, exists } from "../support/world.ts";

/** Sends bytes as they are, and gives all that comes back until `end` is seen. */
async function rawExchange(url, text, end) {
  using socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(url).port) });
  await socket.write(Buffer.from(text));
  let answer = "";
  for await (const chunk of socket.readable.values({ preventCancel: true })) {
    if (end.test(answer += Buffer.from(chunk))) break;
  }
  return answer;
}

e2e("names cannot leave --out, follow a symlink there, or become dotfiles", async (w) => {
  w.file("outside/target", "untouched");
  Deno.mkdirSync(w.path("out"));
  for (const [name, target] of [["live", "target"], ["dangling", "new"], ["folder", ""]]) {
    Deno.symlinkSync(w.path("outside", target), w.path("out", name));
  }
  const names = [
    "../outside/x",
    w.path("outside/y"),
    "..\\outside\\z",
    "..",
    ".",
    ".bashrc",
    "-rf",
    "a\0b",
    "live",
    "dangling",
    "folder/x",
    "é".repeat(5000) + ".txt",
  ];
  const { json } = await w.run("decode --out out", {
    stdin: line(names.map((name) => direct(name, "data"))),
  });
  assert.equal(json[0].payloads.length, names.length);
  for (const { path } of json[0].payloads) {
    assert.ok(/^out\/[^./-][^/]*$/.test(path) && Deno.lstatSync(w.path(path)).isFile, path);
  }
  assert.deepEqual([w.list("outside"), w.text("outside/target"), w.list("out").length], [
    ["target"],
    "untouched",
    names.length + 3,
  ]);
});

e2e("subjects, headers and ids from the command line cannot inject protocol lines", async (w) => {
  await w.broker();
  await w.run("stream add S s");
  const evil = "x\r\nPUB injected 0\r\n\r\n";
  for (
    const args of [
      ["pub", evil, "hi"],
      ["pub", "s", "hi", "-H", `K:${evil}y`],
      ["pub", "s", "hi", "-H", "a b:c"],
      ["request", "s", "hi", "--reply-to", evil],
      ["sub", "s", "--queue", evil],
      ["pub", "s", "hi", "-J", "--msg-id", evil],
      ["replay", "s", "--durable", evil],
      ["replay", "s", "--stream", "a.b"],
    ]
  ) {
    await w.run(args, { code: 2, said: /invalid/ });
  }
  await w.run("pub s --envelopes -J", { stdin: line([], { msg_id: evil }) });
  assert.equal((await w.run("replay s")).json[0].headers["Nats-Msg-Id"], encodeURIComponent(evil));
});

e2e("reply_to cannot inject, reach a system subject, or make a responder answer itself", async (w) => {
  await w.broker();
  await w.run("stream add S kept");
  await w.run("pub kept hi -J");
  const targets = [
    "x\r\nPUB injected 0\r\n\r\n",
    "a b",
    "$JS.API.STREAM.DELETE.S",
    "svc.other",
    "a.*",
    "x".repeat(5000),
  ];
  const reply = await w.listen(`reply svc.* --plain --count ${targets.length + 1}`, { stdin: "" });
  const client = await w.client();
  const seen = [];
  client.subscribe(">", { callback: (_, msg) => seen.push(msg.subject) });
  for (const reply_to of [...targets, "fine"]) {
    client.publish("svc.a", JSON.stringify(envelope([], { reply_to })));
  }
  assert.equal((await reply.exits()).stderr.match(/not answering/g).length, targets.length);
  await client.flush();
  assert.deepEqual(seen.filter((subject) => subject !== "svc.a"), ["fine"]);
  assert.equal((await w.run("replay kept")).json.length, 1);
});

e2e("odd and very many headers do not stop a subscriber", async (w) => {
  const { url } = await w.broker();
  const sub = await w.listen("sub s --count 1");
  const header = `NATS/1.0\r\nbad name: 1\r\n__proto__: 2\r\nno colon\r\n${
    Array.from({ length: 50_000 }, (_, n) => `h${n}:\r\n`).join("")
  }\r\n`;
  using socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(url).port) });
  await socket.writable.getWriter().write(
    Buffer.from(`CONNECT {"headers":true}\r\nHPUB s ${header.length} ${header.length}\r\n${header}\r\n`),
  );
  const [{ headers }] = (await sub.exits()).json;
  assert.deepEqual([headers["bad name"], Object.keys(headers).length], ["1", 50_002]);
});

e2e("nothing in a message reaches the shell of --exec but as text", async (w) => {
  const evil = "$(touch pwned)`touch pwned`'; touch pwned; '\"; touch pwned; \"";
  const stdin = line([direct(evil, evil)], {
    send_to: evil,
    correlation_id: evil,
    msg_id: `a\0${"x".repeat(300_000)}`,
  });
  const { lines } = await w.run([
    "decode",
    "--exec",
    'printf "%s\\n" "$NATSBRIDGE_SUBJECT" $(echo "${#NATSBRIDGE_MSG_ID}"); cat "$NATSBRIDGE_DIR"/*; echo',
  ], { stdin });
  assert.deepEqual([lines[0], lines[1] < 5000, lines[2], exists(w.path("pwned"))], [evil, true, evil, false]);
});

e2e("nothing in a message reaches a terminal but as text, in any format", async (w) => {
  const evil = "\x1b]0;title\x07\x9b2J\u202e\b";
  const table = tableToIPC(tableFromArrays({ [evil]: [evil] }), "stream");
  const payloads = [
    direct(evil, evil),
    direct("d", JSON.stringify({ [evil]: evil }), "dictionary"),
    direct("t", table, "table"),
    direct("u", evil, evil),
    link("l", `http://127.0.0.1:1/${evil}`, "x"),
  ];
  const fields = {
    send_to: evil,
    sender_name: evil,
    msg_purpose: evil,
    correlation_id: evil,
    reply_to: evil,
    metadata: { [evil]: evil },
  };
  w.file("m", `${line(payloads, fields)}${line([{ ...direct(evil, "x"), transport: evil }])}${evil}\n`);
  for (
    const flags of [
      "--out out --no-fetch",
      "--format json --no-fetch",
      "--format raw --table-format csv",
      "--format lines",
      "--format wire",
    ]
  ) {
    const { stdout } = await onTerminal(w, `natsbridge decode m -v ${flags}`).exits([6, 7]);
    assert.ok(stdout.includes("\\u001b"), flags);
    assert.doesNotMatch(stdout.replaceAll("\r\n", "").replaceAll("\t", ""), /[\p{Cc}\u202e]/u, flags);
  }
}, NEEDS_TERMINAL);

e2e("links and redirects obey the policy, and a token goes only to its own origin", async (w) => {
  const other = w.http(() => new Response("data"));
  const store = w.http((request) => {
    const target = {
      "/away": `${other.url}/f`,
      "/loop": "/loop",
      "/file": "file:///nonexistent/x",
      "/near": "/f",
    }[new URL(request.url).pathname];
    return target ? new Response(null, { status: 302, headers: { location: target } }) : new Response("data");
  });
  Object.assign(w.env, { NATSBRIDGE_STORE: store.url, NATSBRIDGE_STORE_TOKEN: "s3cret" });
  const follow = (url, flags, options) =>
    w.run(["decode", "--format", "raw", ...flags], { stdin: line([link("f", url, "data")]), ...options });
  const refused = { code: 7, said: new RegExp(`add --allow-link ${other.url}\n`) };
  for (const url of [`${other.url}/f`, `${store.url}/away`, `${store.url}@${other.url.slice(7)}/f`]) {
    await follow(url, [], refused);
  }
  await follow(`${store.url}/loop`, [], { code: 7, said: /more than 5 times/ });
  await follow(`${store.url}/file`, ["--allow-link", "*"], { code: 7, said: /not an HTTP URL/ });
  assert.equal(other.requests.length, 0);

  await follow(`${store.url}/near`, []);
  assert.ok(store.requests.every(({ headers }) => headers.get("x-pliktoken") === "s3cret"));
  await follow(`${store.url.replace("127.0.0.1", "localhost")}/f`, []);
  await follow(`${store.url}/away`, ["--allow-link", other.url]);
  await follow(`${other.url}/f`, [], { env: { NATSBRIDGE_ALLOW_LINK: `https://a.invalid,${other.url}` } });
  await w.run(["download", `${store.url}/away`]);
  assert.deepEqual(other.requests.map(({ headers }) => headers.get("x-pliktoken")), [null, null, null]);
});

e2e("the file server serves nothing that a browser would run, and nothing outside its folder", async (w) => {
  const { store } = await w.serve("--no-broker");
  w.file("upload.json", JSON.stringify({ id: "..", expireAt: null, files: [], comments: "outside" }));
  const { lines } = await w.run([
    "upload",
    w.file("page.html", "<script>alert(1)</script>"),
    w.file("a;b'ü.svg", "<svg onload='x'/>"),
  ]);
  assert.equal(lines.length, 2);
  for (const url of lines) {
    const { headers } = await fetch(url);
    assert.deepEqual([headers.get("content-type"), headers.get("x-content-type-options")], [
      "application/octet-stream",
      "nosniff",
    ]);
    assert.match(
      headers.get("content-disposition"),
      /^attachment; filename="[ -~]+"; filename\*=UTF-8''[\w%.]+$/,
    );
    assert.match(headers.get("content-security-policy"), /sandbox/);
  }
  const id = lines[0].split("/").at(-3);
  for (
    const path of [
      "/../format.json",
      "/upload/..%2F..",
      "/upload/..",
      `/file/${id}/upload.json/upload.json`,
      `/file/${id}/..%2F..%2Fformat.json/x`,
      "/file/%00/a/b",
      "/%zz",
      "/<script>",
    ]
  ) {
    const answer = await rawExchange(store, `GET ${path} HTTP/1.1\r\nHost: x\r\n\r\n`, /\r\n\r\n.+\n/);
    assert.match(answer, /^HTTP\/1.1 40[04] [^]*text\/plain/i, path);
    assert.doesNotMatch(answer, /outside|format|<script>|uploadToken/);
  }
});
