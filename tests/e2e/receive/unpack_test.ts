import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { archive, AS_A_USER, folderEnvelope, member, NEEDS_GNU_TAR } from "../../support/tar.ts";
import { e2e, exists } from "../../support/world.ts";

const file = (name, body = "new") => member(name, { body });
const folder = (name, mode) => member(name, { type: "5", mode });
const symlink = (name, target) => member(name, { type: "2", target });
const hardLink = (name, target) => member(name, { type: "1", target });
const pax = (record) => member("pax", { type: "x", body: `${record.length + 4} ${record}\n` });

e2e("a hostile archive changes nothing, and leaves nothing", async (w) => {
  const victim = w.file("victim", "old");
  const chain = [folder("d/a"), symlink("d/a/up", ".."), symlink("d/out", "a/up/..")];
  const cases = [
    [archive(file(victim)), /leads outside/],
    [archive(file("d/../../../../victim")), /leads outside/],
    [archive(pax("path=../../../victim"), file("d/a")), /leads outside/],
    [archive(pax("path=d/a\0b"), file("d/a")), /cannot be a file's name/],
    [archive(symlink("d/l", victim)), /lead outside/],
    [archive(symlink("d/l", "../x")), /lead outside/],
    [archive(symlink("d", "..")), /lead outside/],
    [archive(...chain), /lead outside/],
    [archive(...chain.toReversed()), /lead outside/],
    [archive(symlink("d/l", "../../../.."), file("d/l/victim")), /needs "d\/l" to be a folder/],
    [archive(symlink("d/l", "../../../.."), folder("d/l", 0)), /needs "d\/l" to be a folder/],
    [archive(symlink("d/l", "../../../../victim"), file("d/l")), /repeats a name/],
    [archive(hardLink("d/h", victim)), /leads outside/],
    [archive(symlink("d/l", "../../../.."), hardLink("d/h", "d/l/victim")), /no earlier file/],
    [archive(symlink("d/a/l", ".."), hardLink("d/h", "d/a/l")), /lead outside/],
    [archive(file("d/a"), file("d/./a")), /repeats a name/],
    [archive(member("d/null", { type: "3" })), /is a device/],
    [archive(member("d/pipe", { type: "6" })), /is a FIFO/],
    [archive(member("d/holes", { type: "S" })), /is a sparse file/],
    [archive(pax("GNU.sparse.major=1"), file("d/holes")), /is a sparse file/],
    [archive(member("d/rest", { type: "M" })), /another volume/],
    [archive(member("d/odd", { type: "Z" })), /neither a file/],
    [archive(member("pax", { type: "x", size: 2 ** 32 })), /broken tar archive/],
    [archive(pax("size=999999999999"), file("d/a")), /holds more than/],
    [archive(file("d/a", "x".repeat(60_000)), file("d/b", "x".repeat(60_000))), /holds more than/],
    [file("d/a"), /truncated/],
    [file("d/a", "x".repeat(2000)).subarray(0, 1024), /truncated/],
    [archive(member("d/a", { body: "x".repeat(2000), size: 10 })), /broken tar archive/],
    [Buffer.concat([archive(file("d/a")), archive(file("d/b"))]), /more after its end/],
    [archive(file("d/a")).fill(65, 2, 3), /header checksum/],
    [Buffer.alloc(0), /truncated/],
  ];
  w.file("messages", cases.map(([bytes]) => folderEnvelope(bytes)).join(""));
  const { stderr } = await w.run("decode messages -o in --unpack --preserve --max-size 100000", { code: 6 });
  const errors = stderr.split("\n").filter((line) => /archive/.test(line) && !/Without --unpack/.test(line));
  assert.equal(errors.length, cases.length, stderr);
  cases.forEach(([, said], index) => assert.match(errors[index], said, `${index}: ${errors[index]}`));
  assert.deepEqual([w.list("in"), w.text("victim"), Deno.statSync(victim).nlink], [[], "old", 1]);
}, NEEDS_GNU_TAR);

e2e("a linked archive that is damaged, too long, a bomb or interrupted leaves nothing", async (w) => {
  const good = archive(folder("d/ro", 0o500), file("d/ro/a"), file("d/big", "x".repeat(3_000_000)));
  const bomb = archive(
    ...Array(20).fill(member("pax", { type: "x", body: " ".repeat(1_000_000) })),
    file("d/a"),
  );
  const bodies = {
    "/damaged": () => Buffer.from(good).fill(0, 9000, 9001),
    "/longer": () => Buffer.concat([good, Buffer.alloc(512)]),
    "/bomb": () => bomb,
    "/stalls": () =>
      ReadableStream.from((async function* () {
        yield good.subarray(0, 2_000_000);
        await new Promise(() => {});
      })()),
  };
  const { url } = w.http((request) => new Response(bodies[new URL(request.url).pathname]()));
  const decode = `decode message -o in --unpack --preserve --store ${url}`;
  for (
    const [path, bytes, said] of [
      ["damaged", good, /checksum mismatch/],
      ["longer", good, /size mismatch/],
      ["bomb", bomb, /belongs to no entry/],
    ]
  ) {
    w.file("message", folderEnvelope(bytes, `${url}/${path}`));
    await w.run(decode, { code: 6, said });
    assert.deepEqual(w.list("in"), []);
  }
  w.file("message", folderEnvelope(good, `${url}/stalls`));
  const stalled = w.start(`${decode} --grace 0s`);
  await stalled.until(() => w.list("in").some((name) => exists(w.path("in", name, "tree/d/big"))));
  assert.ok(!exists(w.path("in/d")));
  await stalled.kill("SIGTERM").exits(143);
  assert.deepEqual(w.list("in"), []);
}, NEEDS_GNU_TAR);

e2e("an unpacked folder replaces nothing, may be read-only, and is never setuid", async (w) => {
  const bytes = archive(folder("d", 0o555), folder("d/ro", 0o2500), member("d/ro/x", { mode: 0o6755 }));
  w.file("message", folderEnvelope(bytes));
  await w.shell("mkdir -p in/d; ln -s ../gone in/d-1");
  await w.shell(`${AS_A_USER} natsbridge decode message -o in --unpack --preserve`);
  const { stdout } = await w.shell("stat -c '%a %Y' in/d-2 in/d-2/ro in/d-2/ro/x; chmod -R u+w in/d-2");
  assert.equal(stdout, "555 1000000000\n500 1000000000\n755 1000000000\n");
  assert.deepEqual([w.list("in"), w.list("in/d"), exists(w.path("gone"))], [["d", "d-1", "d-2"], [], false]);
}, NEEDS_GNU_TAR);

e2e("GNU tar's archives unpack, in each format", async (w) => {
  w.file(`d/${"a".repeat(80)}/${"é".repeat(40)}`, "long");
  w.file("d/sub/one", "1");
  await w.shell("cd d; mkdir none; ln sub/one two; ln -s sub/../two link");
  const forms = ["--format gnu d", "--format pax d", "--format ustar d", "-C d ."];
  for (const form of forms) await w.shell(`tar cf ${forms.indexOf(form)}.tar ${form}`);
  w.file("messages", forms.map((_, index) => folderEnvelope(w.read(`${index}.tar`))).join(""));
  await w.run("decode messages -o in --unpack");
  for (const name of ["d", "d-1", "d-2", "d-3"]) await w.shell(`diff -r --no-dereference d in/${name}`);
}, NEEDS_GNU_TAR);
