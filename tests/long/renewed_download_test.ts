import assert from "node:assert/strict";
import { noise, sha256 } from "../support/data.ts";
import { e2e } from "../support/world.ts";

e2e(
  "a slow download renews its request for the rest, and goes on with that when the link ends",
  async (w) => {
    const bytes = noise(80e6);
    const openEnded = [];
    const server = w.http((request) => {
      if (openEnded.length === 2) return new Response("", { status: 410 });
      const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.get("range"));
      if (!last) openEnded.push(Number(first));
      const end = last ? Number(last) + 1 : bytes.length;
      const headers = { etag: '"1"', "content-range": `bytes ${first}-${end - 1}/${bytes.length}` };
      return new Response(bytes.subarray(Number(first), end), { status: 206, headers });
    });
    await w.run(`download ${server.url}/f --limit-rate 3MB -o f`);
    assert.equal(sha256(w.read("f")), sha256(bytes));
    assert.ok(openEnded[1] > 0);
  },
);
