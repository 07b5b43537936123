import assert from "node:assert/strict";
import { handMade } from "../../support/archives.ts";
import { line } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

e2e("pub and stream import say once which flag they do not heed", async (w) => {
  await w.broker();
  const { streams } = await w.jetstream();
  await streams.add({ name: "S", subjects: ["s"] });
  w.file("a.txt", "a");
  w.file("a.tar", handMade({ name: "A", subjects: ["a"] }, [["a", "1"]]));
  const cases = [
    ["pub s x --rate 5", /--rate has no effect/],
    ["pub s --file a.txt --delimiter ;", /--delimiter has no effect/],
    ["pub s --lines --type table --delimiter ;", /--delimiter has no effect/, '{"a":1}\n{"a":2}\n'],
    ["pub s --file a.txt --name b", /--name has no effect/],
    ["pub s x --plain --msg-id 1", /--msg-id has no effect/],
    ["pub s x -J --msg-id 1 -H Nats-Msg-Id:2", /knows a repeat by the header/],
    ["pub s x --plain -J --reply-to r", /--reply-to has no effect/],
    ["pub s x --no-publish -H a:b", /--header has no effect/],
    ["pub s --envelopes --ttl 1h", /--ttl has no effect/, line([])],
    ["pub s --envelopes -J", /no msg_id/, "plain\nwords\n"],
    ["stream import a.tar --threshold 1", /--threshold has no effect/],
  ];
  await Promise.all(cases.map(async ([args, said, stdin]) => {
    const { stderr } = await w.run(args, { said, stdin });
    assert.equal(stderr.match(/warning:/g).length, 1, stderr);
  }));
  const heeded = await w.run("pub s --lines --rate 100 --name n --keep-empty -J --msg-id m", {
    stdin: "1\n",
  });
  assert.equal(heeded.stderr, "");
});
