import assert from "node:assert/strict";
import { jetstream } from "@nats-io/jetstream";
import { credsAuthenticator } from "@nats-io/nats-core";
import { leaderOf, patiently, startCluster } from "../support/brokers.ts";
import { numbers } from "../support/data.ts";
import { operatorMode } from "../support/operator.ts";
import { e2e } from "../support/world.ts";

e2e("on three nodes, pub -J stores what the client library's publish does", async (w) => {
  const brokers = await startCluster(w);
  const { streams } = await w.jetstream();
  const js = jetstream(await w.client(), { timeout: 30_000 });
  const stored = {};
  for (const name of ["ours", "theirs"]) {
    await patiently(() => streams.add({ name, subjects: [name], num_replicas: 3 }));
    await leaderOf(brokers, () => streams.info(name));
    // The second run repeats the first's ids, and adds as many.
    for (const count of [1500, 3000]) {
      if (name === "ours") await w.run("pub ours --lines --plain -J --msg-id m", { stdin: numbers(count) });
      else {
        const lines = numbers(count).trim().split("\n");
        await Promise.all(lines.map((line) => js.publish(name, line, { msgID: `m-${line}` })));
      }
    }
    const { messages } = (await streams.info(name)).state;
    stored[name] = [];
    for await (const message of await (await js.consumers.get(name)).consume()) {
      const row = [message.seq, message.headers.get("Nats-Msg-Id"), message.string()];
      if (stored[name].push(row) === messages) break;
    }
  }
  assert.equal(stored.ours.length, 3000);
  assert.deepEqual(stored.ours, stored.theirs);
});

e2e("commands reconnect when a node in lame-duck mode drops them, and pub -J loses nothing", async (w) => {
  const brokers = await w.cluster({ lame_duck_grace_period: "1s", lame_duck_duration: "30s" });
  const { streams } = await w.jetstream();
  await patiently(() => streams.add({ name: "S", subjects: ["kept"], num_replicas: 3 }));
  await leaderOf(brokers, () => streams.info("S"));
  const [leaving, staying] = brokers.map(({ url }) => ({ env: { NATS_URL: url } }));
  const listener = await w.listen("sub steady --format lines", leaving);
  const publisher = w.start("pub kept -J --lines", { stdin: "open", ...leaving });
  let sent = 0;
  const send = () => publisher.write(numbers(20, (sent += 20) - 19));
  await send();
  await w.until(async () => (await streams.info("S")).state.messages === sent);

  brokers[0].process.kill("SIGUSR2");
  await w.until(async () => {
    await send();
    return [publisher, listener].every(({ stderr }) => /reconnected/.test(stderr));
  });
  await send();
  await publisher.end();
  await publisher.exits();
  assert.equal((await w.run("replay kept --format lines", staying)).stdout, numbers(sent));
  await w.run("pub steady after", staying);
  await listener.until(() => listener.stdout === "after\n");
}, { ignore: Deno.build.os === "windows" });

e2e("stream add works in an account that has only a three-replica tier", async (w) => {
  const limits = { tiered_limits: { R3: { disk_storage: -1, mem_storage: -1, streams: -1, consumer: -1 } } };
  const { config, creds } = operatorMode(limits);
  await startCluster(w, config, {
    login: { authenticator: credsAuthenticator(new TextEncoder().encode(creds)) },
  });
  w.env.NATS_CREDS = w.file("user.creds", creds);
  await w.run("stream add S s --replicas 1", { code: 3, said: /set --replicas/ });
  await w.run("stream add S s", { said: /created/ });
  await w.run("pub s hi -J");
});
