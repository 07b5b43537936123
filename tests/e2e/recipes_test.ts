import assert from "node:assert/strict";
import { e2e, ROOT } from "../support/world.ts";

const EXAMPLES = `${ROOT}/docs/examples`;
const succeeds = (line) => new Deno.Command("sh", { args: ["-c", line] }).outputSync().success;
const curlSpeaksMqtt = succeeds("curl --version | grep -q mqtt");
const hasPython = succeeds("python3 --version");

const PRINTS = {
  "audio-chunks.sh": /^\{"milliseconds":1000\}\nband,level\nlow,0.5\nhigh,0.25\n\{"milliseconds":500\}\nband/,
  "backup.sh": /^The report is back\n$/,
  "catch-up.sh": /^The last ten minutes:\n\{"cpu":12\}\n\{"cpu":48\}\nOnly .*\n\{"cpu":97\}\n$/,
  "chat.sh": /chat from lab[^]*Results are in[^]*image\/png 96×48[^]*3 rows × 4 columns[^]*\{"n": 3\}/,
  "choose-row.sh": /^standard\n$/,
  "ci-job.sh": /^42\nok: .* exits 0\nok: .* exits 8\nok: .* exits 5\n$/,
  "command-ack.sh": /^applied\nThe device now has \{"interval":60\}\n$/,
  "demo.sh": /HELLO[^]*\{"cpu":97\}[^]*The demo passed/,
  "edge-forward.sh": /^\{"celsius":20\}\n\{"celsius":21\}\n\{"celsius":22\}\n\{"celsius":23\}\n$/,
  "file-transfer.sh": /^The copy is identical\n$/,
  "large-table.sh": /^200000 rows, mean load 49.5\n$/,
  "mqtt-sensor.sh": /^(\{"celsius":2[01]\.\d\}\n){6}$/,
  "one-table.sh": /^device,celsius,battery\na,20.0,\na,20.5,80\n$/,
  "pipeline.sh": /^A CAT\nA DOG\n$/,
  "redrive.sh":
    /^a.png\nThe worker exited 8\n.*\n +1 +jobs.resize .*\n.*\nJOBS +resizers +1 .*\nb.gif\n.*\na.png\nb.gif\nb.gif\n$/,
  "remote-step.sh": /^test one: ok\ntest two: failed\nThe step exited 3\n1 of 2 failed\n$/,
  "settings.sh":
    /^The late writer exits 6\nPUT log.level, 4 .*\nPUT log.level, 5 .*\nPUT model, 3000000 .*\nDEL log.level, 0 /,
  "tunnel.sh": /^Seen through the tunnel\n$/,
};

for (const [name, prints] of Object.entries(PRINTS)) {
  e2e(`the recipe ${name}`, async (w) => {
    assert.match(
      (await w.shell(`natsbridge serve --mqtt-port 0 -- sh '${EXAMPLES}/${name}'`)).stdout,
      prints,
    );
  }, { ignore: (/^(mqtt|edge)/.test(name) && !curlSpeaksMqtt) || (name === "pipeline.sh" && !hasPython) });
}

e2e("the recipe custom-store.mjs", async (w) => {
  const { stdout } = await w.spawn(Deno.execPath(), ["run", "-A", `${EXAMPLES}/custom-store.mjs`], {
    cwd: ROOT,
  }).exits();
  assert.equal(stdout, "Squares: 100000 rows by link, the last 9999800001\n");
});

Deno.test("every recipe has a test", () => {
  const scripts = [...Deno.readDirSync(EXAMPLES)].map(({ name }) => name).filter((name) =>
    name.endsWith(".sh") && name !== "setup.sh"
  );
  assert.deepEqual(scripts.sort(), Object.keys(PRINTS).sort());
});
