import assert from "node:assert/strict";
import { storeSuite } from "./store_suite.ts";
import { e2e } from "../support/world.ts";

storeSuite("file server", [64 * 1024, 512 * 1024], async (w) => {
  await w.serve();
  return { count: () => w.stored().length, missing: (url) => url.replace(/\w{16}/, "0".repeat(16)) };
});

e2e(
  "a file goes on a new connection, where its last bytes wait for no delayed acknowledgement",
  async (w) => {
    const { url, requests } = w.http(async (request) => {
      await request.bytes();
      return Response.json({ id: "U", uploadToken: "T" });
    });
    await w.run(`upload - --store ${url}`, { stdin: "x" });
    const ports = requests.map(({ port }) => port);
    assert.equal(ports.length, 2);
    assert.notEqual(ports[0], ports[1]);
  },
);
