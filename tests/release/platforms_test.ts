// The one file for other platforms, and where the broker comes from.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { LINUX_X64 } from "../../.scripts/targets.ts";
import { e2e, ROOT } from "../support/world.ts";

const ARM = "aarch64-unknown-linux-gnu";

/** Waits for a process that may take many minutes. */
async function slow(w, process, code, said) {
  await w.until(() => process.status, process.name, 20 * 60_000);
  return process.exits(code, said);
}

/** Copies the project without its cache, and gives the function that runs a task there. */
function copy(w) {
  for (const name of ["src", ".scripts", "deno.json", "deno.lock"]) {
    cpSync(`${ROOT}/${name}`, w.path("copy", name), { recursive: true });
  }
  return (line, env, code, said) =>
    slow(
      w,
      w.spawn(Deno.execPath(), ["task", "--quiet", ...line.split(" ")], { cwd: w.path("copy"), env }),
      code,
      said,
    );
}

/** What a file's first bytes say that it runs on. */
function platformOf(bytes) {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  if (view.getUint32(0) === 0x7f454c46) {
    return `linux ${{ 62: "x86_64", 183: "aarch64" }[view.getUint16(18, true)]}`;
  }
  assert.equal(view.getUint32(0, true), 0xfeedfacf);
  return `darwin ${{ 7: "x86_64", 12: "aarch64" }[view.getUint8(4)]}`;
}

/** Makes the self-unpacking kind, as a failure of `deno compile` does. */
async function compile(w, target) {
  const env = { DENORT_BIN: w.path("none") };
  return (await copy(w)(`compile --target ${target}`, env, 0, /self-unpacking/)).lines[0];
}

e2e("the arm64 file does the main job under qemu", async (w) => {
  const file = await compile(w, ARM);
  await w.spawn(file, ["--version"], { env: { NATSBRIDGE_CACHE_DIR: w.path("cache") } })
    .exits(1, /is for aarch64-unknown-linux-gnu, and does not run on this Linux x86_64/);
  // The kernel hands arm64 programs to qemu, in a namespace that only this command sees. That takes Linux 6.7.
  const magic = String.raw`\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\xb7\x00`;
  const mask = String.raw`\xff\xff\xff\xff\xff\xff\xff\x00\xff\xff\xff\xff\xff\xff\xff\xff\xfe\xff\xff\xff`;
  const script = `mkdir binfmt && mount -t binfmt_misc none binfmt &&
    printf %s ':arm64:M::${magic}:${mask}:'"$(command -v qemu-aarch64):" > binfmt/register && exec "$@"`;
  const smoke = [Deno.execPath(), "run", "-A", "--no-config", `${ROOT}/.scripts/smoke.ts`, file];
  const env = { QEMU_LD_PREFIX: "/usr/aarch64-linux-gnu", PATH: "/usr/bin:/bin" };
  const run = w.spawn("unshare", ["-Urm", "sh", "-c", script, "sh", ...smoke], { env });
  assert.equal((await slow(w, run, [0, 1])).stdout, "The smoke test passed.\n", run.stderr);
}, { ignore: Deno.build.target !== LINUX_X64 });

for (const processor of ["x86_64", "aarch64"]) {
  e2e(
    `the file for macOS on ${processor} holds its Deno, and a broker from the makers' module`,
    async (w) => {
      const target = `${processor}-apple-darwin`;
      const file = await compile(w, target);
      await w.shell(
        `tail -c +$(grep -a -m1 -o 'tail -c +[0-9]*' ${file} | cut -d+ -f2) ${file} | tar -xzf -`,
      );
      for (const name of ["deno", `bin/${target}/nats-server`]) {
        assert.equal(platformOf(w.read(name)), `darwin ${processor}`);
        assert.ok(Deno.statSync(w.path(name)).mode & 0o100);
      }
      assert.match(
        (await w.shell(`go version -m bin/${target}/nats-server`)).stdout,
        /github.com\/nats-io\/nats-server\/v2/,
      );
    },
  );
}

e2e("the broker is built with Go once, and the repack stands in only without it", async (w) => {
  const task = copy(w);
  const withoutGo = { PATH: w.path("empty") };
  const serves = () =>
    w.spawn(w.path("copy/dist/natsbridge"), ["serve", "--", "true"], { env: { PATH: "/usr/bin:/bin" } });
  await task(
    `compile --target ${ARM}`,
    withoutGo,
    1,
    /Go is not installed[^]*curl .*linux-arm64[^]*--no-broker/,
  );
  await task("build", withoutGo, 0, /Go is not installed.\n.*repack/);
  await serves().exits();
  await task("build", { GOFLAGS: "-nonsense" }, 0, /Go could not build[^]*repack/);

  Deno.removeSync(w.path("copy/.cache"), { recursive: true });
  await task("build", {}, 0, /takes about a minute, once/);
  assert.equal((await task("build", withoutGo)).stderr, "");
  assert.deepEqual(w.list("copy/.cache"), [`nats-server-2.14.0-${LINUX_X64}`]);
  await serves().exits();
  Deno.removeSync(w.path("copy/dist/lib/bin"), { recursive: true });
  await serves().exits(1, /no nats-server was found\n.*curl .*linux-amd64/);
}, { ignore: Deno.build.target !== LINUX_X64 });
