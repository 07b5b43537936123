import assert from "node:assert/strict";
import { NATS_CLI } from "../../.scripts/nats_cli.ts";
import { noise, sha256 } from "../support/data.ts";
import { changesOf, objectsIn } from "../support/kv.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

const nats = (w, line) => w.spawn(NATS_CLI, line.split(" ")).exits();

e2e("nats kv and natsbridge kv share buckets, both ways", async (w) => {
  await w.broker();
  await w.run("kv put ours k hello --history 3");
  assert.equal((await nats(w, "kv get ours k --raw")).stdout, "hello");
  await nats(w, "kv update ours k again 1");
  await w.run("kv put ours k late --revision 1", { code: 6 });
  await w.run("kv rm ours k");
  assert.match((await nats(w, "kv history ours k")).stdout, /PUT.*hello[^]*PUT.*again[^]*DELETE/);
  assert.match((await nats(w, "kv ls --names")).stdout, /^ours$/m);

  await nats(w, "kv add theirs --history 5 --marker-ttl 4s");
  await nats(w, "kv put theirs k one");
  assert.equal((await w.run("kv get theirs k --format raw")).stdout, "one");
  const watch = await w.listen("kv watch theirs --count 5");
  for (
    const [index, line] of ["del theirs k -f", "purge theirs k -f", "create theirs brief x --ttl 4s"]
      .entries()
  ) {
    await watch.until(() => watch.lines.length > index);
    await nats(w, `kv ${line}`);
  }
  assert.deepEqual(changesOf(await watch.exits()), [
    "PUT k one",
    "DEL k",
    "PURGE k",
    "PUT brief x",
    "PURGE brief",
  ]);
  assert.deepEqual((await w.run("kv ls theirs")).json, []);
});

e2e("nats object reads a large value, which a prune frees once nats kv has deleted its key", async (w) => {
  await w.broker();
  await w.run("kv put b k", { stdin: noise(2_000_000) });
  const [{ data }] = JSON.parse((await nats(w, "kv get b k --raw")).stdout).payloads;
  await nats(w, `object get natsbridge-kv-b ${data.split("/").slice(3).join("/")} -O copy --no-progress`);
  assert.equal(sha256(w.read("copy")), sha256(noise(2_000_000)));
  await nats(w, "kv del b k -f");
  await w.run("store prune --older-than 0s --force --store nats-obj://natsbridge");
  assert.equal(await objectsIn(await w.jetstream(), "natsbridge-kv-b"), 0);
});

e2e("a 100 MB value takes little more memory than one of 20 MB", async (w) => {
  await w.broker();
  const peak = async (line) => {
    const measure =
      "import resource as r, subprocess as s, sys; s.run(sys.argv[1], shell=True, check=True); " +
      "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)";
    const env = { PATH: w.pathWithCommand() };
    return Number((await w.spawn("python3", ["-c", measure, line], { env }).exits()).lines.at(-1)) * 1024;
  };
  const peaks = [];
  for (const size of [20e6, 100e6]) {
    await w.shell(`head -c ${size} /dev/urandom > value`);
    peaks.push([
      await peak("natsbridge kv put b k < value"),
      await peak("natsbridge kv get b k --format raw > copy"),
    ]);
    await w.shell("cmp value copy");
  }
  for (const step of [0, 1]) {
    assert.ok(peaks[1][step] - peaks[0][step] < 50e6, `peaks of ${peaks.join(" and ")}`);
  }
}, LINUX_ONLY);

e2e("nats object watch sees a deletion", async (w) => {
  await w.broker();
  const [url] = (await w.run("upload - --store nats-obj://files", { stdin: "x" })).lines;
  const watch = w.spawn(NATS_CLI, ["object", "watch", "files"]);
  await watch.until(() => watch.stdout.includes("PUT"));
  await w.run(["delete", url]);
  await watch.until(() => watch.stdout.includes("DEL"));
});
