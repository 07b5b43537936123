import assert from "node:assert/strict";
import { BridgeError, within } from "../../src/common/errors.ts";
import { byAudience, option, phrase } from "../../src/common/phrase.ts";
import { forCaller } from "../../src/library/errors.ts";

Deno.test("an option is a flag for a command and a name for the library, and a message's text stays text", () => {
  const hint = byAudience({
    command: phrase`Check ${option("store")}.`,
    library: phrase`Set ${option("store")}.`,
  });
  const cause = new BridgeError("data", phrase`it is larger than ${option("max-size", "1kB")}`, { hint });
  const error = within('payload "than --max-size"', cause);
  assert.deepEqual([error.message, error.hint], [
    'payload "than --max-size": it is larger than --max-size 1kB',
    "Check --store.",
  ]);
  const given = forCaller(error);
  assert.deepEqual([given.message, given.hint], [
    'payload "than --max-size": it is larger than max_size 1kB',
    "Set fileserver_url.",
  ]);
});
