import assert from "node:assert/strict";
import { filled, stalled } from "../../support/stream_readers.ts";
import { e2e } from "../../support/world.ts";

e2e("with --wait, a history that ends short of --count is exit 4", async (w) => {
  await w.broker();
  await filled(w, undefined, 2);
  const codes = {
    "--match correlation_id=nope --count 1 --wait 1s": 4,
    "--count 3 --wait 20s": 4,
    "--count 3 --wait 20s --durable d": 4,
    "--count 3 --wait 20s --follow --until 1h": 4,
    "--count 2 --wait 20s": 0,
    "--count 3": 0,
    "--wait 20s": 0,
  };
  await Promise.all(Object.entries(codes).map(([flags, code]) => w.run(`replay s.> ${flags}`, { code })));
});

e2e("a --wait that cuts the history short is exit 4", async (w) => {
  const broker = await w.broker();
  await filled(w);
  const reader = await stalled(w, "replay s.> --wait 1s");
  await broker.freeze();
  await reader.finish(4, /before the end of the history/);
});

e2e("a flag that does less than it seems to gets a notice", async (w) => {
  await w.broker();
  const { streams } = await filled(w, undefined, 4);
  await streams.purge("S", { keep: 2 });
  const notices = {
    "replay s.> --last 1 --match correlation_id=a": /--last takes its messages first, and --match/,
    "replay s.> --last-per-subject --select a": /--last-per-subject takes its messages first, and --select/,
    "replay s.> --follow --until 1h": /--follow has no effect/,
    "replay s.> --durable a --since 2999-01-01": /starts with the next message/,
    "replay s.> --durable b --consume": /--consume has no effect/,
    "replay s.> --from-seq 1": /nothing before sequence 3/,
    "stream export S a.tar --from-seq 9": /ends at sequence 4/,
    "stream export S b.tar --since 1h --until 2h": /--since is after --until/,
    "stream export S c.tar --ttl 1h": /--ttl has no effect/,
  };
  await Promise.all(Object.entries(notices).map(([args, said]) => w.run(args, { said })));
  assert.equal((await w.run("replay s.> --from-seq 3 --last 1")).stderr, "");
  await w.run(["replay", "s.>", "--durable", "c", "--dead-letter", ""], {
    code: 2,
    said: /--dead-letter is empty/,
  });
});
