import assert from "node:assert/strict";
import { storeSuite } from "../support/store_suite.ts";
import { e2e } from "../support/world.ts";

storeSuite("file server", [64 * 1024, 512 * 1024], async (w) => {
  await w.serve();
  return { count: () => w.stored().length, missing: (url) => url.replace(/\w{16}/, "0".repeat(16)) };
});

e2e(
  "a file goes on a new connection, where its last bytes wait for no delayed acknowledgement",
  async (w) => {
    const ports = [];
    const server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      async (request, { remoteAddr }) => {
        ports.push(remoteAddr.port);
        await request.bytes();
        return Response.json({ id: "U", uploadToken: "T" });
      },
    );
    w.defer(() => server.shutdown());
    await w.run(`upload - --store http://127.0.0.1:${server.addr.port}`, { stdin: "x" });
    assert.equal(ports.length, 2);
    assert.notEqual(ports[0], ports[1]);
  },
);
