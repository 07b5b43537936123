// A flag that has no effect gets a word.
import assert from "node:assert/strict";
import { e2e } from "../support/world.ts";

e2e("a connection flag that another setting overrides is named", async (w) => {
  for (
    const [flags, said] of [
      ["-s nats://a:b@127.0.0.1:1 --user c", /--user has no effect when the server's URL holds a login/],
      ["-s ws://127.0.0.1:1 --tlsfirst", /--tlsfirst has no effect on a WebSocket/],
      ["--creds a --nkey b", /--nkey has no effect with --creds/],
      ["--js-domain a --js-api-prefix b", /--js-api-prefix has no effect with --js-domain/],
      ["--no-context --context a", /--context has no effect with --no-context/],
      ["--no-context --password a", /--password has no effect without --user/],
    ]
  ) await w.run(`pub s hi --no-publish ${flags}`, { said });
  assert.equal((await w.run("pub s hi --no-publish --user a --password b")).stderr, "");
});

e2e("a flag for a part that a request or an answer lacks is named", async (w) => {
  await w.broker();
  await w.run("request s hi --plain --msg-id a", { code: 5, said: /--msg-id has no effect with --plain/ });
  await w.run("reply s --echo --name a --wait 1ms", { said: /--name has no effect with --echo/ });
  await w.run("reply s a --plain --reply-to b --wait 1ms", { said: /--reply-to has no effect with --plain/ });
});

e2e("a variable that is not as it was given is named", async (w) => {
  const { stdout } = await w.run(`pub s hi --no-publish --msg-id ${"x".repeat(5000)}`);
  await w.run("decode --exec true", { stdin: stdout, said: /does not fit a variable/ });
  await w.run("decode --ttl 1h", { stdin: stdout, said: /--ttl has no effect/ });
});
