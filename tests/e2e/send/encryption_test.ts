// `--encrypt-to`, `--identity` and `keygen`.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { smartreceive, smartreply, smartsend, smartwork } from "../../../src/mod.ts";
import { direct, line, noise, numbers, SAVED, sha256 } from "../../support/data.ts";
import { everythingIn } from "../../support/team.ts";
import { e2e, exists, ROOT } from "../../support/world.ts";

const SECRET = "the-plain-text-";
const keygen = async (w, name) => (await w.run(`keygen -o ${name}`)).lines[0];

e2e("the manual's example of encryption", async (w) => {
  await w.serve();
  const [, script] = /```sh\n(.*?)```/s.exec(w.text(`${ROOT}/docs/encryption.md`));
  assert.match((await w.shell(`set -e\n${script}`)).stdout, /Ada: 95,000\n$/);
  assert.equal(Deno.statSync(w.path("key.txt")).mode & 0o777, 0o600);
  await w.run("keygen -o key.txt", { code: 1, said: /never replaced/ });
  await w.run("replay payroll", { code: 6, said: /encrypted, and no --identity/ });
  await w.shell("natsbridge keygen > other.txt", { said: /^Public key: age1/ });
  await w.run("replay payroll --identity other.txt", { code: 6, said: /no key in --identity fits/ });
  await w.run("replay payroll --identity other.txt --identity key.txt");
});

e2e("files of keys are read however an editor saved them", async (w) => {
  const recipient = await keygen(w, "key");
  await Promise.all(
    Object.values(SAVED).map(async (save, n) => {
      w.file(`public${n}`, save(`${recipient}\n`));
      w.file(`secret${n}`, save(w.text("key")));
      const sent = await w.run(`pub s hello --no-publish --encrypt-to public${n}`);
      const opened = await w.run(`decode --format raw --identity secret${n}`, { stdin: sent.stdout });
      assert.equal(opened.stdout, "hello");
    }),
  );
});

e2e("every kind of payload travels encrypted, and neither server holds it or its checksum", async (w) => {
  await w.serve();
  const to = `--encrypt-to ${await keygen(w, "other")} --encrypt-to ${await keygen(w, "key")}`;
  const large = SECRET.repeat(200_000);
  w.file("large.txt", large);
  w.file("t.csv", `name\n${SECRET}\n`);
  w.file("dir/inner", SECRET);
  await w.run("stream add S s");
  await w.run(`pub s ${SECRET} -J ${to} --file large.txt --table t.csv --file dir`);
  await w.run(`pub s -J --lines ${to}`, { stdin: `${SECRET}\n` });
  await w.run(`pub s -J --compress ${to}`, { stdin: large });
  await w.run(`kv put b short ${SECRET} ${to}`);
  await w.run(`kv put b long --file large.txt ${to}`);
  await w.run("stream export S s.tar");
  const held = await everythingIn(w, "data s.tar");
  const base64 = Buffer.from(SECRET).toString("base64");
  for (const text of [SECRET, base64, sha256(SECRET), sha256(large)]) assert.ok(!held.includes(text), text);

  await w.run("stream rm S --force --delete-uploads");
  await w.run("stream import s.tar");
  w.env.NATSBRIDGE_IDENTITY = "key";
  await w.run("replay s --count 1 --out out --unpack --table-format csv");
  assert.deepEqual(["message", "large.txt", "t", "dir/inner"].map((name) => w.text(`out/${name}`)), [
    SECRET,
    large,
    w.text("t.csv"),
    SECRET,
  ]);
  const last = (await w.run("replay s --last 2")).json.map((
    { payloads: [one] },
  ) => [one.wrapped_by, one.data]);
  assert.deepEqual(last, [[["age"], SECRET], [["zstd", "age"], large]]);
  assert.equal((await w.run("kv get b short --format raw")).stdout, SECRET);
  assert.equal((await w.run("kv get b long --format raw")).stdout, large);
});

e2e("answers and results are encrypted when asked, and go in the clear only when allowed", async (w) => {
  await w.serve();
  const to = `--encrypt-to ${await keygen(w, "key")}`;
  await Promise.all([
    w.listen("reply open --identity key --exec rev --allow-cleartext"),
    w.listen(`reply closed --identity key --echo ${to}`),
    w.listen("reply fixed done --identity key"),
    w.listen("reply echo --identity key --echo"),
    w.listen(["reply", "exec", "--identity", "key", "--exec", "tee ran"]),
  ]);
  assert.equal((await w.run(`request open abc ${to} --format raw`)).stdout.trim(), "cba");
  assert.equal((await w.run(`request fixed abc ${to} --format raw`)).stdout, "done");
  for (const subject of ["echo", "exec"]) {
    await w.run(`request ${subject} abc ${to}`, { code: 8, said: /add --encrypt-to, or --allow-cleartext/ });
  }
  assert.equal(exists(w.path("ran")), false);
  assert.equal((await w.run("request echo abc --format raw")).stdout, "abc");
  assert.equal((await w.run(`request closed abc ${to} --identity key --format raw`)).stdout, "abc");
  await w.run("request closed abc --plain", { code: 6, said: /--identity/ });

  await w.run("stream add S in out");
  await w.run(`pub in abc -J ${to}`);
  await w.run("replay in --identity key --exec cat --to out", { code: 6, said: /add --encrypt-to/ });
  await w.run("replay in --identity key --exec cat --to out --allow-cleartext");
  await w.run("replay in --identity key --to out");
  const results = (await w.run("replay out --identity key")).json;
  assert.deepEqual(results.map(({ payloads }) => payloads[0].wrapped_by), [undefined, ["age"]]);
  await w.run(`replay in --to out ${to}`, { code: 2, said: /forwarded as it is/ });
  await w.run("stream purge S --subject out -f");
  await w.run("stream add T sealed");
  assert.doesNotMatch((await w.run(`replay in --identity key --exec cat --to sealed ${to}`)).stderr, /warn/);
  assert.deepEqual((await w.run("replay sealed --identity key")).json[0].payloads[0].wrapped_by, ["age"]);
});

e2e("the error of an encrypted job stays with its receiver", async (w) => {
  await w.serve();
  const recipient = await keygen(w, "key");
  const to = `--encrypt-to ${recipient}`;
  const worker = w.file(
    "worker.sh",
    `read job; echo '{"job":1,"error":"${SECRET}","retry":false}'; cat > /dev/null`,
  );
  const responder = await w.listen([
    "reply",
    "ask",
    "--worker",
    `sh ${worker}`,
    ...`--identity key ${to}`.split(" "),
  ]);
  const errors = [];
  const on_error = ({ message }) => errors.push(message);
  const options = {
    broker_url: w.env.NATS_URL,
    fileserver_url: w.env.NATSBRIDGE_STORE,
    identity: w.text("key"),
    on_error,
  };
  const fail = ({ payloads }) => Promise.reject(new Error(payloads[0].data));
  await w.run("stream add S in out");
  await w.run(`pub in ${SECRET} -J ${to}`);
  const services = [
    await smartreply("throws", fail, { ...options, encrypt_to: recipient }),
    await smartreply("leaks", ({ payloads }) => payloads, options),
    await smartwork("in", ({ payloads }) => payloads, { ...options, durable: "leaks", to: "out" }),
  ];
  w.defer(() => Promise.all(services.map((service) => service.close())));
  for (
    const [subject, said] of [["ask", /receiver's log/], ["throws", /receiver's log/], [
      "leaks",
      /allow_cleartext/,
    ]]
  ) {
    const { stdout, stderr } = await w.run(`request ${subject} ${SECRET} ${to}`, { code: 8, said });
    assert.ok(!(stdout + stderr).includes(SECRET));
  }
  await responder.until(() => responder.stderr.includes(SECRET));
  assert.ok(errors.some((text) => text.includes(SECRET)));
  await w.run(["replay", "in", "--durable", "d", "--identity", "key", "--worker", `sh ${worker}`], {
    code: 8,
    said: new RegExp(SECRET),
  });
  assert.match((await w.run("durable info S d")).stdout, /receiver's log/);
  assert.match((await w.run("durable info S leaks")).stdout, /in the clear/);
  assert.equal((await w.run("replay out")).stdout, "");
});

e2e("a ciphertext that is cut or altered is exit 6, and nothing is saved", async (w) => {
  const to = `--encrypt-to ${await keygen(w, "key")}`;
  const [{ payloads: [sent] }] = (await w.run(`pub s --no-publish ${to}`, { stdin: noise(200_000) })).json;
  const bytes = Buffer.from(sent.data, "base64");
  const flipped = (at) => bytes.map((byte, index) => index === at ? byte ^ 1 : byte);
  const lastChunk = 200_000 % 65536 + 16;
  const endless = Buffer.from(`age-encryption.org/v1\n-> ${"x".repeat(3_000_000)}`);
  const damaged = [
    flipped(5),
    flipped(60),
    flipped(150),
    flipped(150_000),
    bytes.subarray(0, -1),
    bytes.subarray(0, -lastChunk),
    bytes.subarray(0, 100),
    Buffer.concat([bytes, noise(1)]),
    endless,
    "",
  ];
  for (const ciphertext of damaged) {
    const payload = direct("message.age", ciphertext, "binary");
    payload.metadata.wrapped = sent.metadata.wrapped;
    await w.run("decode --identity key --out out", { stdin: line([payload]), code: 6, said: /encrypt/ });
    assert.deepEqual(exists(w.path("out")) ? w.list("out") : [], []);
  }
});

e2e("a wrong key is a mistake on the command line, and no error shows a secret one", async (w) => {
  const recipient = await keygen(w, "key");
  const identity = w.text("key").trim().split("\n").at(-1);
  const mistyped = (key, swap) => key.slice(0, -1) + swap.replace(key.at(-1), "")[0];
  w.file("damaged", mistyped(identity, "QP"));
  w.file("empty", "# nothing\n");
  w.file("public", `\uFEFF${recipient}\r\n`);
  for (
    const [flags, said] of [
      [["pub", "s", "x", "--no-publish", "--encrypt-to", ""], /is empty/],
      [["pub", "s", "x", "--no-publish", "--encrypt-to", mistyped(recipient, "qp")], /mistyped/],
      [["pub", "s", "x", "--no-publish", "--encrypt-to", identity], /secret key/],
      [["pub", "s", "x", "--no-publish", "--encrypt-to", "key"], /line 3 .* not an age recipient/],
      [["pub", "s", "x", "--no-publish", "--encrypt-to", "empty"], /holds no key/],
      [["pub", "s", "x", "--plain", "--encrypt-to", recipient], /cannot be used together/],
      [["decode", "--identity", identity], /not the key itself/],
      [["decode", "--identity", "damaged"], /damaged/],
      [["decode", "--identity", "public"], /can only encrypt/],
    ]
  ) {
    const { stderr, stdout } = await w.run(flags, { code: 2, said });
    assert.ok(!stderr.includes(identity.slice(16, 40)) && stdout === "");
  }
  await w.run("pub s x --no-publish --encrypt-to public");
});

e2e("the library and the command open what the other encrypts", async (w) => {
  const { store } = await w.serve();
  const encrypt_to = await keygen(w, "key");
  const options = { fileserver_url: store, is_publish: false, size_threshold: 1000 };
  const text = numbers(5000);
  const { env_json_str } = await smartsend("s", [["a", text, "text"]], { ...options, encrypt_to });
  assert.equal((await w.run("decode --identity key --format raw", { stdin: env_json_str })).stdout, text);
  const { stdout } = await w.run(`pub s hello --no-publish --encrypt-to ${encrypt_to}`);
  assert.equal((await smartreceive(stdout, { identity: w.text("key") })).payloads[0].data, "hello");
  await assert.rejects(smartreceive(stdout), { kind: "data", message: /no identity was given/ });
  for (const wrong of ["", [], "age1x"]) {
    await assert.rejects(smartsend("s", [["a", "x", "text"]], { ...options, encrypt_to: wrong }), {
      kind: "usage",
    });
  }
});
