import assert from "node:assert/strict";
import { archive, folderEnvelope, member, NEEDS_GNU_TAR } from "../../support/tar.ts";
import { e2e } from "../../support/world.ts";

const symlink = (name, target) => member(name, { type: "2", target });

e2e("links that lead outside are named by the sender, and made only with --outside-links", async (w) => {
  const python = w.file("python", "old");
  w.file("venv/bin/a", "a");
  const links = { absolute: python, up: "../../python", inside: "../bin/a" };
  for (const [name, target] of Object.entries(links)) Deno.symlinkSync(target, w.path("venv/bin", name));
  const { stdout, stderr } = await w.run("pub s --no-publish --file venv");
  assert.deepEqual(stderr.match(/venv\/bin\/\w+(?= is a link)/g), ["venv/bin/absolute", "venv/bin/up"]);
  w.file("message", stdout);
  await w.run("decode message -o in --unpack", { code: 6, said: /--outside-links/ });
  await w.run("decode message -o in --outside-links", { code: 2, said: /needs --unpack/ });
  await w.run("decode message -o in --unpack --outside-links --preserve");
  for (const [name, target] of Object.entries(links)) {
    assert.equal(Deno.readLinkSync(w.path("in/venv/bin", name)), target);
  }
}, NEEDS_GNU_TAR);

e2e("--outside-links writes nothing through a link", async (w) => {
  const kept = w.file("outside/kept", "old");
  const archives = [
    archive(symlink("d/l", w.path("outside")), member("d/l/new", { body: "new" })),
    archive(symlink("d/l", kept), member("d/l", { body: "new" })),
    archive(symlink("d/l", w.path("outside")), member("d/h", { type: "1", target: "d/l/kept" })),
  ];
  w.file("messages", archives.map((bytes) => folderEnvelope(bytes)).join(""));
  await w.run("decode messages -o in --unpack --outside-links", { code: 6 });
  assert.deepEqual([w.list("in"), w.list("outside"), w.text(kept)], [[], ["kept"], "old"]);
}, NEEDS_GNU_TAR);

e2e("GNU tar's labels, incremental folders and hard links to links are unpacked", async (w) => {
  w.file("d/sub/a", "hello");
  for (let n = 0; n < 60; n++) w.file(`d/sub/a-long-name-${n}`, "");
  await w.shell("ln -s sub/a d/l && ln -P d/l d/h");
  const unpack = (flags, more, expected) =>
    w.shell(
      `rm -rf in; tar c ${flags} d | natsbridge pub s --no-publish --name d.tar --payload-meta d.tar:folder=true` +
        ` | natsbridge decode -o in --unpack ${more}`,
      expected,
    );
  const cases = [["-V label", ""], ["-g snar", ""], ["--format=pax -V l -g pax.snar", "--outside-links"]];
  for (const [flags, more] of cases) {
    const { stderr } = await unpack(flags, more);
    assert.equal(/incremental/.test(stderr), flags.includes("-g"));
    assert.deepEqual(w.list("in/d"), ["h", "l", "sub"]);
    assert.deepEqual([w.text("in/d/h"), w.text("in/d/l"), w.list("in/d/sub").length], ["hello", "hello", 61]);
  }
  await unpack("-z", "", { code: 6, said: /is compressed/ });
}, NEEDS_GNU_TAR);
