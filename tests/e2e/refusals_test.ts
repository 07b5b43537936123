// Where going on would change or lose data, a command fails.
import assert from "node:assert/strict";
import { direct, line } from "../support/data.ts";
import { archive, folderEnvelope, member } from "../support/tar.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

e2e("an argument that is not UTF-8 is not sent in another form", async (w) => {
  for (const given of ["", "--text a=", "x --meta a=", "x -H a:", "x --payload-meta message:a="]) {
    const command = `natsbridge pub s --no-publish ${given}$'caf\\xe9'`;
    assert.equal((await w.shell(command, { code: 6, said: /not UTF-8/ })).stdout, "");
  }
}, LINUX_ONLY);

e2e("an archive with a name that is not UTF-8 is not unpacked", async (w) => {
  const entry = member("d/cafe", { body: "x" });
  // The sum of the two bytes stays the same, and so does the header's checksum.
  entry[5] += 40;
  entry[4] -= 40;
  await w.run("decode --out in --unpack", {
    stdin: folderEnvelope(archive(entry)),
    code: 6,
    said: /not UTF-8/,
  });
  assert.deepEqual(w.list("in"), []);
});

e2e("a worker's files that would go nowhere fail the message", async (w) => {
  w.file("result", "x");
  const worker = `read line; echo '{"job":1,"files":["result"]}'; cat > /dev/null`;
  const stdin = line([direct("a", "x")]);
  await w.run(["decode", "--worker", worker], { stdin, code: 8, said: /sent only by --to and reply/ });
});

e2e("an export that no import would take is exit 6", async (w) => {
  await w.broker();
  const { streams, nc } = await w.jetstream();
  await streams.add({ name: "S", subjects: ["$own.>"] });
  await nc.request("$own.a", "1");
  await w.run("stream export S s.tar", { code: 6, said: /import will refuse/ });
  assert.match(w.text("s.tar"), /\$own\.a/);
});

e2e("a durable that is ahead of its stream is refused", async (w) => {
  await w.broker();
  await w.run("stream add S s");
  await w.run("pub s old -J");
  await w.run("replay s --durable d");
  // This stands in for a server that leaves a durable's place alone when the stream has lost its newest messages.
  const client = await w.client();
  client.subscribe("relay.>", {
    async callback(_, msg) {
      const answer = (await client.request(msg.subject.replace("relay", "$JS.API"), msg.data)).json();
      if (answer.delivered) answer.delivered.stream_seq = 9;
      msg.respond(JSON.stringify(answer));
    },
  });
  await client.flush();
  await w.run("replay s --durable d --js-api-prefix relay", {
    code: 6,
    said: /would be skipped[^]*durable reset/,
  });
});
