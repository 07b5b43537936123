// The self-unpacking executable: its first start, its cache, and what it passes on.
import assert from "node:assert/strict";
import { bundleCommand } from "../../.scripts/bundle.ts";
import { writeSelfUnpacking } from "../../.scripts/self_unpacking.ts";
import { e2e, exists } from "../support/world.ts";

const SAYS_WHAT_TO_SET = /Set NATSBRIDGE_CACHE_DIR/;
const canMount = Deno.build.os === "linux" &&
  new Deno.Command("sh", { args: ["-c", "unshare -Urm mount -t tmpfs none /tmp"] }).outputSync().success;

e2e("the self-unpacking executable", async (w, t) => {
  const file = w.file("my programs/nats bridge", "");
  await bundleCommand(w.path("bundle"));
  w.file("bundle/sub folder/deeper/asset", "kept");
  await writeSelfUnpacking(w.path("bundle"), file);
  for (const name of ["XDG_CACHE_HOME", "DENO_DIR", "DENO_NO_UPDATE_CHECK", "NATSBRIDGE_CACHE_DIR"]) {
    delete w.env[name];
  }
  Object.assign(w.env, { HOME: w.path("my home"), PATH: "/usr/bin:/bin" });
  Deno.mkdirSync(w.env.HOME);
  const root = "my home/.cache/natsbridge";
  const version = async (env) =>
    assert.match((await w.spawn(file, ["--version"], { env }).exits()).stdout, /^natsbridge \d/);
  let id;

  await t.step("twenty first starts follow one that was killed", async () => {
    const first = w.spawn("bash", ["-c", 'set -m; "$0" --version & echo $!; wait', file]);
    const isUnpacking = (name) => exists(w.path(root, name, "bin"));
    await first.until(() => first.lines[0] && exists(w.path(root)) && w.list(root).some(isUnpacking));
    Deno.kill(-Number(first.lines[0]), "SIGKILL");
    await first.child.status;
    await Promise.all(Array.from({ length: 20 }, () => version()));
    assert.match(id = w.list(root).join(), /^[0-9a-f]{32}$/);
    for (const path of [root, `${root}/${id}`]) assert.equal(Deno.statSync(w.path(path)).mode & 0o777, 0o700);
    assert.equal(w.text(`${root}/${id}/sub folder/deeper/asset`), "kept");
  });

  await t.step("it unpacks once, and again when the cache is damaged", async () => {
    const main = w.path(root, id, "main.js");
    const { ino } = Deno.statSync(main);
    await version();
    assert.equal(Deno.statSync(main).ino, ino);
    Deno.truncateSync(main, 10);
    await version();
    if (Deno.uid() === 0) {
      Deno.chownSync(main, 12345, null);
      await version();
      assert.equal(Deno.statSync(main).uid, 0, "another user's file was run");
    }
    Deno.removeSync(w.path(root, id, "sub folder"), { recursive: true });
    await version();
    assert.equal(w.text(`${root}/${id}/sub folder/deeper/asset`), "kept");
  });

  await t.step(
    "a first start by sh and a link passes on arguments, stdin, umask and the exit code",
    async () => {
      Deno.symlinkSync(file, w.path("link"));
      const child = 'cat; printf "[%s]" "$@" "$DENO_NO_UPDATE_CHECK" "$DENO_DIR" "$PATH"; umask; exit 42';
      const args = [
        "-c",
        'umask 027; exec sh link "$@"',
        "sh",
        "serve",
        "--",
        "sh",
        "-c",
        child,
        "sh",
        "a  *",
        "",
      ];
      const { stdout } = await w.spawn("sh", args, { stdin: "in", env: { XDG_CACHE_HOME: w.path("xdg") } })
        .exits(42);
      assert.equal(stdout, "in[a  *][][1][][/usr/bin:/bin]0027\n");
      assert.deepEqual(w.list("xdg/natsbridge"), [id]);
    },
  );

  await t.step("a signal reaches the program", async () => {
    const child = "trap 'echo stopped; exit 7' TERM; echo up; while :; do sleep 0.1; done";
    const served = w.spawn(file, ["serve", "--", "sh", "-c", child]);
    await served.until(() => served.stdout === "up\n");
    assert.equal((await served.kill("SIGTERM").exits([7, 143])).stdout, "up\nstopped\n");
  });

  await t.step("with no home, it and Deno use a folder in TMPDIR", async () => {
    await w.spawn("env", ["-i", `TMPDIR=${w.path("scratch")}`, file, "--version"]).exits();
    assert.deepEqual(w.list(`scratch/natsbridge-cache-${Deno.uid()}`), [id, "deno"].sort());
  });

  await t.step("a file that is cut short or changed says so", async () => {
    const bytes = w.read(file);
    for (const damaged of [bytes.subarray(0, -1), bytes.with(1e6, ~bytes[1e6])]) {
      const env = { NATSBRIDGE_CACHE_DIR: "unused" };
      await w.spawn("sh", [w.file("damaged", damaged), "--version"], { env }).exits(
        1,
        /cut short or damaged/,
      );
    }
    await w.spawn("sh", [w.file("damaged", bytes.subarray(0, 1500))]).exits(2);
  });

  await t.step("a cache that is a link, another user's or impossible is refused", async () => {
    const refused = (cache) =>
      w.spawn(file, ["--version"], { env: { NATSBRIDGE_CACHE_DIR: cache } }).exits(1, SAYS_WHAT_TO_SET);
    Deno.mkdirSync(w.path("linked"));
    Deno.symlinkSync(w.path(root), w.path("linked/natsbridge"));
    assert.match((await refused("linked")).stderr, /a link/);
    await refused(w.file("plain", ""));
    if (Deno.uid() !== 0) return;
    Deno.chownSync(w.path("xdg/natsbridge", id), 12345, null);
    assert.match((await refused("xdg")).stderr, /another user's/);
  });

  await t.step({
    name: "BusyBox's tools are enough, and musl is named",
    ignore: !canMount,
    async fn() {
      await w.shell(
        "mkdir -p root/bin root/lib root/dev root/tmp && cp $(which busybox) root/bin && busybox --install -s root/bin",
      );
      await w.shell(
        "for tool in root/bin/*; do [ ! -L $tool ] || ln -sf busybox $tool; done; : > root/dev/null",
      );
      const script =
        'mount --bind root/bin /usr/bin && exec /bin/sh "$0" serve -- "$0" pub s x --threshold 0';
      await w.spawn("unshare", ["-Urm", "sh", "-c", script, file], {
        env: { NATSBRIDGE_CACHE_DIR: w.path("busy") },
      }).exits();
      w.file("root/lib/ld-musl-x86_64.so.1", "");
      Deno.copyFileSync(file, w.path("root/natsbridge"));
      await w.spawn("unshare", ["-Ur", "--root=root", "/natsbridge", "--version"], { env: { HOME: "/tmp" } })
        .exits(1, /needs glibc, and this system has musl/);
    },
  });

  for (const [option, said] of [["ro", /cannot be made/], ["noexec", /noexec/], ["size=1m", /MB free/]]) {
    await t.step({
      name: `a cache mounted ${option} says what to set`,
      ignore: !canMount,
      async fn() {
        const script = `mount -t tmpfs -o ${option} none "$HOME" && exec "$0" --version`;
        const { stderr } = await w.spawn("unshare", ["-Urm", "sh", "-c", script, file]).exits(1, said);
        assert.match(stderr, SAYS_WHAT_TO_SET);
      },
    });
  }
});
