// The manual's page for a team, against other people's programs.
import assert from "node:assert/strict";
import { NATS_CLI } from "../../.scripts/nats_cli.ts";
import { noise, sha256 } from "../support/data.ts";
import { listsAndDeletes } from "../e2e/store/listing_cases.ts";
import { startS3 } from "../support/s3.ts";
import { CA, reload, serveWithTls } from "../support/team.ts";
import { BIN, e2e, FIXTURES, freePort, ROOT } from "../support/world.ts";

const block = (w, language) =>
  new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "s").exec(w.text(`${ROOT}/docs/team.md`))[1];

e2e("nats, curl, mosquitto_pub and an edge reach one serve over TLS", async (w) => {
  const hub = await serveWithTls(w, "--mqtt-port", "0", "--leaf-port", "0");
  const sub = await w.listen("sub from.* --count 3 -r");
  await w.shell(`${NATS_CLI} pub from.nats one`);
  await w.shell(
    `mosquitto_pub --cafile ${CA} -h 127.0.0.1 -p ${new URL(hub.mqtt).port} -q 1 -t from/mqtt -m two`,
  );
  const edge = await w.listen(`serve --port 0 --http-port 0 --data edge --upstream ${hub.leaf}`, {
    env: { SSL_CERT_FILE: CA },
  });
  await edge.until(() => /is up/.test(edge.stderr));
  await w.run(`pub from.edge three -s ${JSON.parse(edge.ready).broker}`, { env: { NATS_CA: "" } });
  assert.deepEqual((await sub.exits()).lines, ["one", "two", "three"]);
  w.file("f", "by curl");
  const curl = `curl -sSf --cacert ${CA}`;
  assert.equal((await w.shell(`${curl} $(${curl} -F file=@f ${hub.store})`)).stdout, "by curl");
  await w.shell(`curl -sf ${hub.store.replace("https", "http")}/health`, { code: [1, 52, 56] });
});

e2e("the manual's unit, accounts, context, scrape and backup", async (w) => {
  const [port, httpPort, prometheusPort] = [freePort(), freePort(), freePort()];
  const local = (text) =>
    text.replace("/usr/local/bin/natsbridge", BIN).replace("0.0.0.0", "127.0.0.1").replaceAll(
      "bridge.example",
      "127.0.0.1",
    )
      .replaceAll("4222", port).replaceAll("8080", httpPort).replaceAll(
        "/etc/natsbridge/server",
        `${FIXTURES}/tls/server`,
      )
      .replaceAll(/\/(?:etc\/natsbridge|etc\/prometheus|var\/lib)/g, w.dir);
  const unit = w.file("natsbridge.service", local(block(w, "ini")));
  assert.equal((await w.shell(`systemd-analyze verify ${unit} 2>&1`)).stdout, "");
  w.file("users.conf", block(w, "conf"));
  w.file("ca.pem", w.read(CA));
  w.file("natsbridge.token", "the-token\n");
  const start = async () => {
    const [, command] = /^ExecStart=(.*?[^\\])\n/ms.exec(w.text(unit));
    const serve = w.spawn("sh", ["-c", `exec ${command}`], { env: { NATSBRIDGE_SERVE_TOKEN: "the-token" } });
    return await serve.until(() => /^data /m.test(serve.stderr));
  };
  const serve = await start();
  Object.assign(w.env, { NATS_URL: "", NATSBRIDGE_STORE: "" });
  const asLab = (line) => w.shell(`set -e\n${line}`);
  await asLab(local(block(w, "sh")));
  w.file("f", noise(2_000_000));
  await asLab(
    "natsbridge stream add JOBS jobs\nnatsbridge pub jobs -J --file f\nnatsbridge replay jobs --durable d",
  );
  assert.match(await reload(serve), /reloaded/);

  const scrape =
    `curl -sSf --cacert ca.pem -H 'Authorization: Bearer the-token' https://127.0.0.1:${httpPort}/metrics`;
  const { stdout } = await w.shell(`${scrape} | tee metrics | promtool check metrics 2>&1`);
  assert.equal(stdout, "");
  for (const [, name] of w.text("metrics").matchAll(/^# TYPE natsbridge_(\w+)/gm)) {
    assert.ok(w.text(`${ROOT}/docs/team.md`).includes(`\`${name}\``), name);
  }
  w.file("prometheus.yml", `global: { scrape_interval: 1s }\n${local(block(w, "yaml"))}`);
  const address = `127.0.0.1:${prometheusPort}`;
  w.spawn("prometheus", [
    "--config.file=prometheus.yml",
    "--storage.tsdb.path=tsdb",
    `--web.listen-address=${address}`,
  ]);
  const query = `http://${address}/api/v1/query?query=natsbridge_stream_messages`;
  const found = await w.until(() =>
    fetch(query).then((answer) => answer.json()).then(({ data }) => data.result[0]).catch(() => {})
  );
  assert.deepEqual([found.metric.account, found.metric.stream, found.value[1]], ["LAB", "JOBS", "1"]);

  await serve.kill("SIGTERM").exits();
  const backup = /^tar .*/m.exec(w.text(`${ROOT}/docs/team.md`))[0];
  await w.shell(`${local(backup)} && rm -r natsbridge && tar xf natsbridge.tar`);
  await start();
  await asLab("natsbridge replay jobs --format raw | cmp - f");

  const [, prune, timer] = [...w.text(`${ROOT}/docs/team.md`).matchAll(/```ini\n(.*?)```/gs)].map((
    [, text],
  ) => local(text));
  const units = [w.file("natsbridge-prune@.service", prune), w.file("natsbridge-prune@.timer", timer)];
  assert.equal((await w.shell(`systemd-analyze verify ${units.join(" ")} 2>&1`)).stdout, "");
  const [, command] = /^ExecStart=(.*)/m.exec(prune);
  const kept = () => w.list("natsbridge/files").length;
  await asLab(`natsbridge stream purge JOBS --force\n${command}`);
  assert.equal(kept(), 1, "it is younger than a day");
  await asLab(`NATS_USER=sales NATS_PASSWORD=sales-password ${command} --older-than 0`);
  await w.shell("natsbridge store ls", { code: 7, said: /operator's token/ });
  assert.equal(kept(), 1);
  await asLab(`${command} --older-than 0`);
  assert.equal(kept(), 0);
});

e2e("nats uses a context that was saved here, and its edits are kept", async (w) => {
  const serve = await serveWithTls(w, "--token", "s3cret");
  w.file("ca.pem", w.read(CA));
  Object.assign(w.env, { NATS_URL: "", NATS_CA: "", NATSBRIDGE_STORE: "", NATSBRIDGE_STORE_CA: "" });
  const store = `--store ${serve.store} --store-token s3cret`;
  await w.run(`context save lab --select -s ${serve.broker} --token s3cret --tlsca ca.pem ${store}`);
  await w.shell(`cd / && ${NATS_CLI} --context lab pub s hi`);
  await w.shell(`${NATS_CLI} context save lab --description ours --inbox-prefix _LAB`);
  await w.run("context save lab --timeout 9s");
  assert.equal(JSON.parse(w.text("config/nats/context/lab.json")).description, "ours");
  assert.match((await w.run("status")).stdout, /"inbox-prefix","value":"_LAB","from":"context lab"/);
  await w.shell(`${NATS_CLI} --context lab pub s hi`);
});

e2e("on a small disk uploads are refused while pub -J still works", async (w) => {
  await w.shell("mkdir data && mount -t tmpfs -o size=48m tmpfs data");
  w.defer(() => new Deno.Command("umount", { args: [w.path("data")] }).output());
  const serve = await w.serve();
  await w.run("stream add S s");
  w.file("f", noise(6_000_000));
  const uploads = Array.from({ length: 10 }, () => w.start("upload f --max-retries 0"));
  for (const upload of uploads) await upload.exits([0, 7]);
  while (
    (await w.run("upload - --max-retries 0", { stdin: noise(2_000_000), code: [0, 7] })).status.code === 0
  );
  await w.run("upload f --max-retries 0", { code: 7, said: /507.*kept for the streams/ });
  for (let count = 0; count < 8; count++) await w.run("pub s -J", { stdin: noise(500_000) });
  assert.doesNotMatch(serve.stderr, /cannot store/);
}, { ignore: Deno.build.os !== "linux" || Deno.uid() !== 0 });

e2e("store ls and --delete-uploads on S3, whose list has pages", async (w) => {
  await w.broker();
  await startS3(w);
  await listsAndDeletes(w);
  for (let n = 0; n < 2100; n++) w.file(`s3/bucket/pre fix/many/${n}`, "x");
  w.file("s3/bucket/pre fixed/outside", "x");
  assert.equal(new Set((await w.run("store ls")).json.map(({ url }) => url)).size, 2101);
});

e2e("store prune and stream check on S3, where links are presigned", async (w) => {
  await w.broker();
  await startS3(w);
  await w.run("stream add S s --max-msgs 2");
  await w.run("pub s --lines -J --threshold 1", { stdin: "a\nb\nc\n" });
  await w.run("upload -", { stdin: "loose" });
  await w.run("store prune --older-than 0s --force", { said: /\n1 upload deleted/ });
  assert.equal((await w.run("replay s --format lines")).stdout, "b\nc\n");
  assert.equal((await w.run("store ls")).json.length, 3);
  await w.run(["delete", (await w.run("replay s --format wire")).json[0].payloads[0].data]);
  await w.run("stream check S", { code: 7, said: /1 dead link/ });
});

e2e("age opens what natsbridge encrypts, and each takes the other's keys", async (w) => {
  await w.serve();
  const bytes = noise(3_000_000);
  w.file("f", bytes);
  await w.shell("age-keygen -o theirs && age-keygen -y theirs > to && natsbridge keygen -o ours >> to");
  for (const key of ["theirs", "ours"]) {
    const fetched = await w.shell(
      `natsbridge download $(natsbridge upload f --encrypt-to to) | age -d -i ${key}`,
    );
    assert.equal(sha256(fetched.bytes), sha256(bytes));
    await w.shell(
      `natsbridge pub s --no-publish --encrypt-to to < f | natsbridge decode --identity ${key} --format raw | cmp - f`,
    );
  }
  const wrapped = JSON.stringify({ by: ["age"], dataname: "f", payload_type: "binary", size: bytes.length });
  const describe = `jq -c '.payloads[0].metadata.wrapped = ${wrapped}'`;
  await w.shell(
    `age -R to f | natsbridge pub s --no-publish | ${describe} | natsbridge decode --identity ours --format raw | cmp - f`,
  );
});
