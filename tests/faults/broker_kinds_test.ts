import assert from "node:assert/strict";
import { Objm } from "npm:@nats-io/obj@3.4.0";
import { brokerSuite } from "./broker_suite/suite.ts";
import { account, as, logIn, startLeaf, user } from "../support/brokers.ts";
import { permissionsTo } from "../support/cluster_page.ts";

brokerSuite("on a default server", async (w) => {
  await w.broker();
});

brokerSuite("through a leaf, in its hub's domain", async (w) => {
  await startLeaf(w);
  return { admin: { domain: "hub" }, flags: ["--js-domain", "hub"] };
});

brokerSuite("in an account with tight limits", async (w) => {
  const limits = {
    max_file: 64e6,
    max_mem: 0,
    max_streams: 2,
    max_consumers: 2,
    max_ack_pending: 20,
    max_bytes_required: true,
    disk_max_stream_bytes: 32e6,
  };
  await w.broker({
    jetstream: { limits: { max_request_batch: 10, max_ack_pending: 50, duplicate_window: "60s" } },
    accounts: {
      TIGHT: account([user("tight")], limits, { limits: { max_payload: 65_536, max_subscriptions: 10 } }),
    },
  });
  logIn(w, "tight");
  return {
    admin: as("tight"),
    streamFlags: ["--max-bytes", "16MB"],
    async addBucket(s) {
      const { status, stderr } = await s.run("upload -", { stdin: "first", code: [0, 7] });
      if (status.code === 0) return;
      assert.match(stderr, /max[-_]bytes/, "the refusal does not say what to set");
      await new Objm(s.manager.nc).create(s.bucket, { max_bytes: 32e6 });
    },
  };
});

/** The rows of the manual's table that a command needs. */
function actionsOf(words, links) {
  const has = (flag) => words.includes(flag);
  const [upload, read] = links ? ["Upload to a bucket", "Read from a bucket"] : [];
  if (words[1] === "export") return ["stream export", read];
  if (words[1] === "import") return ["stream import", upload];
  return {
    stream: [`stream ${words[1]}`],
    durable: [`durable ${words[1]}`],
    redrive: ["redrive"],
    pub: ["pub -J", upload],
    replay: [has("--durable") ? "replay --durable" : "replay", has("--durable") && "Dead letters", read],
    kv: [["put", "rm"].includes(words[1]) ? "kv put, rm" : "kv get, watch, ls"],
    upload: [upload],
    download: [read],
    tunnel: [`tunnel ${words[1]}`],
  }[words[0]].filter(Boolean);
}

brokerSuite("with only the permissions that the manual lists for each command", async (w) => {
  const users = [user("admin")];
  const broker = await w.broker({ authorization: { users } });
  logIn(w, "admin");
  return {
    admin: as("admin"),
    async login({ stream, subject, durable, bucket, deadLetter, manager }, words, links) {
      if (words[0] === "stream" && words[1] !== "import") stream = words[2];
      if (words[0] === "replay") stream = await manager.streams.find(words[1]);
      const names = {
        stream,
        subject,
        durable,
        bucket,
        name: words[2],
        "dead-letter": deadLetter,
        "dead-stream": `DEAD_${stream}`,
      };
      const publish = actionsOf(words, links).flatMap((action) => permissionsTo(action, names));
      if (words[0] === "kv") {
        const actions = [
          "Read from a bucket",
          ...["put", "rm"].includes(words[1]) ? ["Upload to a bucket"] : [],
        ];
        publish.push(
          ...actions.flatMap((action) => permissionsTo(action, { bucket: `natsbridge-kv-${bucket}` })),
        );
      }
      const name = w.unique("user");
      const otherEnd = words[0] === "tunnel" && `tunnel ${words[1] === "expose" ? "connect" : "expose"}`;
      users.push(
        user(name, { publish, subscribe: otherEnd ? permissionsTo(otherEnd, names) : ["_INBOX.>"] }),
      );
      await broker.reload();
      return { NATS_USER: name };
    },
  };
});
