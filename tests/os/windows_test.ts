// The branches for Windows, in a process that is told that it runs there. What Windows itself does is played by stand-ins.
import assert from "node:assert/strict";
import { e2e, ROOT } from "../support/world.ts";

const NOT_WINDOWS = { ignore: Deno.build.os === "windows" };

function asWindows(w, code) {
  const pretend = 'Object.defineProperty(Deno, "build", { value: { ...Deno.build, os: "windows" } });';
  const script = w.file(
    "script.js",
    `${pretend}\nconst from = (name) => import("${ROOT}/src/os/" + name);\n${code}`,
  );
  const env = { PATH: `${w.path("bin")}:${w.env.PATH}` };
  return w.spawn(Deno.execPath(), ["run", "-A", "--no-config", script], { env }).exits();
}

e2e("on Windows a command is ended with its descendants", async (w) => {
  Deno.chmodSync(w.file("bin/taskkill.exe", '#!/bin/sh\necho "$@" > asked; kill "$2"\n'), 0o755);
  const { stdout } = await asWindows(
    w,
    `const { signalChild } = await from("processes.ts");
    const child = new Deno.Command("/bin/sleep", { args: ["600"] }).spawn();
    signalChild(child, "SIGTERM", false);
    await child.status;
    console.log(String(child.pid));`,
  );
  assert.equal(w.text("asked"), `/PID ${stdout.trim()} /T /F\n`);
}, NOT_WINDOWS);

e2e("on Windows a symbolic link that is not allowed is refused in plain words", async (w) => {
  const { stdout } = await asWindows(
    w,
    `const { makeSymlink } = await from("paths.ts");
    Deno.symlinkSync = (target, path, { type }) => {
      console.log(type);
      throw new Error("A required privilege is not held by the client. (os error 1314): symlink");
    };
    try { makeSymlink("tmp", "link", "link") } catch (error) { console.log(error.message, error.hint) }`,
  );
  assert.match(stdout, /^dir\ncannot make the symbolic link "link": A required privilege .*Developer Mode/);
}, NOT_WINDOWS);
