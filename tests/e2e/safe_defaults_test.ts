// Commands that would lose or change data if they did just what they were told.
import assert from "node:assert/strict";
import { generateHybridIdentity, identityToRecipient } from "age-encryption";
import { e2e } from "../support/world.ts";

e2e("stream add asks before a limit drops messages", async (w) => {
  await w.broker();
  await w.run("stream add S a b");
  await w.run("pub a --lines -J", { stdin: "1\n2\n" });
  await w.run("pub b 3 -J");
  await Promise.all(
    ["--max-msgs 2", "--max-bytes 100", "--max-age 100ms", "--max-msgs-per-subject 1"].map((limit) =>
      w.run(`stream add S other ${limit}`, { code: 2, said: /would drop messages from S.*--force/s })
    ),
  );
  await w.run("stream add S a --max-msgs 3 --max-bytes 1MB --max-age 1h --max-msgs-per-subject 2");
  assert.equal((await w.run("replay a b")).lines.length, 3);
  await w.run("stream add S a --max-msgs 1 --force");
  assert.equal((await w.run("replay a b")).lines.length, 1);
});

e2e("kv put keeps a value when its pipe gives nothing", async (w) => {
  await w.broker();
  await w.shell("printf good | natsbridge kv put b k");
  for (const line of ["true | natsbridge kv put b k", "natsbridge kv put b k --compress --file <(true)"]) {
    await w.shell(line, { code: 6, said: /is empty, so the key is left as it was/ });
  }
  assert.equal((await w.run("kv get b k --format raw")).stdout, "good");
  await w.run(["kv", "put", "b", "k", ""]);
  assert.equal((await w.run("kv get b k --format raw")).stdout, "");
  await w.run(["kv", "put", "b", "file", "--file", w.file("empty", "")]);
  assert.equal((await w.run("kv get b file")).json[0].payloads[0].size, 0);
});

e2e("--unpack keeps execute bits, under the umask", async (w) => {
  Deno.chmodSync(w.file("tools/run", "#!/bin/sh\necho ran\n"), 0o4755);
  w.file("tools/notes", "text");
  await w.shell(
    "umask 027; natsbridge pub s --file tools --no-publish | natsbridge decode --out out --unpack",
  );
  const modes = ["run", "notes"].map((name) => Deno.statSync(w.path("out/tools", name)).mode & 0o7777);
  assert.deepEqual(modes, [0o750, 0o640]);
});

e2e("post-quantum and classic recipients are not mixed", async (w) => {
  const hybrid = await identityToRecipient(await generateHybridIdentity());
  const [classic] = (await w.run("keygen -o key")).lines;
  await w.run(`pub s x --no-publish --encrypt-to ${hybrid}`);
  await w.run(`pub s x --no-publish --encrypt-to ${hybrid} --encrypt-to ${classic}`, {
    code: 2,
    said: /cannot mix/,
  });
});

e2e("a header that --to is given replaces the message's own", async (w) => {
  await w.broker();
  const copies = (await w.client()).subscribe("out", { max: 1 });
  await w.listen("sub in --to out -H TraceParent:new -H site:b");
  await w.run("pub in x -H traceparent:old -H tracestate:old -H site:a -H kept:1");
  const [{ headers }] = await Array.fromAsync(copies);
  assert.deepEqual([...headers], [["kept", ["1"]], ["TraceParent", ["new"]], ["site", ["b"]]]);
});

e2e("a listing or help whose reader has gone ends in silence", async (w) => {
  await w.broker();
  await w.run("stream add S s");
  await Promise.all(["stream ls", "stream info S", "pub --help"].map(async (args) => {
    const command = w.start(args, { hold: true });
    await command.closeStdout();
    assert.equal((await command.exits(0)).stderr, "");
  }));
});
