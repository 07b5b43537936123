// What a binary from `deno compile` must do without a launcher, and the workflow that makes those binaries.
import assert from "node:assert/strict";
import { bundleCommand, must } from "../../.scripts/bundle.ts";
import { RUN_FLAGS } from "../../.scripts/launcher.ts";
import { CA, serveWithTls } from "../support/team.ts";
import { e2e, exists, LINUX_ONLY, ROOT } from "../support/world.ts";

e2e(
  "with no launcher and no shell, the system's authorities count, and a killed serve leaves no broker",
  async (w) => {
    await bundleCommand(w.path("lib"));
    const program = [Deno.execPath(), ...RUN_FLAGS, w.path("lib/main.js")];
    const bare = (line, env) => w.spawn(program[0], [...program.slice(1), ...line.split(" ")], { env });
    await serveWithTls(w);
    for (const name of ["NATS_CA", "NATSBRIDGE_STORE_CA", "DENO_TLS_CA_STORE"]) delete w.env[name];
    await bare("pub s x --threshold 0").exits(3, /certificate/);
    await bare("pub s x --threshold 0", { SSL_CERT_FILE: CA }).exits();

    const hidden = 'mount -t tmpfs none "$(dirname "$(readlink -f /bin/sh)")" && exec "$@"';
    const flags = "serve --port 0 --http-port 0 --data other --ready-file ready".split(" ");
    const serve = w.spawn("unshare", ["-Urm", "sh", "-c", hidden, "sh", ...program, ...flags]);
    await serve.until(() => exists(w.path("ready")));
    const publish = `pub s x -s ${JSON.parse(w.text("ready")).broker}`;
    await w.run(publish);
    serve.kill();
    await w.until(async () => (await w.run(publish, { code: [0, 3, 6] })).status.code === 3);
  },
  LINUX_ONLY,
);

e2e("actionlint accepts the workflow", async (w) => {
  await must("go", ["install", "github.com/rhysd/actionlint/cmd/actionlint@v1.7.12"], {
    env: { GOBIN: w.dir },
  });
  const { stdout } = await w.spawn(w.path("actionlint"), ["-verbose"], { cwd: ROOT }).exits(
    0,
    /Found total 0 errors/,
  );
  assert.equal(stdout, "");
});
