// `store ls` and `--delete-uploads`, on whichever store the world has.
import assert from "node:assert/strict";
import { envelope, link, noise } from "../../support/data.ts";

const names = async (w) => (await w.run("store ls")).json.map(({ name }) => name).sort();

export async function listsAndDeletes(w) {
  await w.run("stream add S s.>");
  const send = (subject, name) =>
    w.run(["pub", subject, "-J", "--threshold", "0", "--name", name], { stdin: noise(100) });
  for (const [subject, name] of [["s.a", "one"], ["s.b", "t+o é"], ["s.a", "three"], ["s.a", "four"]]) {
    await send(subject, name);
  }
  await w.run("upload - --name apart", { stdin: "no message names it" });
  const listed = (await w.run("store ls")).json;
  assert.deepEqual(Object.keys(listed[0]), ["url", "name", "size", "created", "expires"]);
  for (const { url, size, created } of listed) {
    assert.equal((await w.run(["download", url])).bytes.length, size);
    assert.ok(Math.abs(Date.parse(created) - Date.now()) < 120_000);
  }
  assert.ok((await w.run("store ls --format pretty")).stdout.includes(listed[0].url));
  const second = listed.find(({ name }) => name.startsWith("t+o") || name.startsWith("t_o")).name;

  // A message that stays names the first upload too, and others name another server's.
  const first = (await w.run("replay s.a --count 1 --format wire")).json[0];
  const other = w.http(() => new Response("ok"));
  const foreign = [
    `${other.url}/file/AAAAAAAAAAAAAAAA/BBBBBBBBBBBBBBBB/x`,
    `${other.url}/bucket/pre%20fix/x?X-Amz-Signature=0`,
    "nats-obj://other/key",
  ];
  const stdin = (...envelopes) => ({ stdin: envelopes.map((one) => JSON.stringify(one)).join("\n") });
  await w.run(
    "pub s.c --envelopes -J",
    stdin({ ...first, msg_id: "copy" }, envelope(foreign.map((url) => link("x", url, "x")))),
  );
  const purge = await w.run("stream purge S --subject s.a --keep 1 --delete-uploads --force");
  assert.match(
    purge.stderr,
    /^1 upload will be deleted from .*\n1 upload will stay.*\n1 upload deleted\n2 messages removed/,
  );
  assert.deepEqual(await names(w), ["apart", "four", "one", second]);

  await w.run(["delete", listed.find(({ name }) => name === "four").url]);
  const removal = await w.run("stream rm S --delete-uploads --force");
  assert.match(
    removal.stderr,
    /^3 uploads will be[^]*3 links to other stores[^]*2 uploads deleted, and 1 had gone/,
  );
  assert.deepEqual(await names(w), ["apart"]);
  assert.deepEqual(other.requests, []);
}
