// What `stream export` and `stream import` must do on every kind of broker. See broker_cases.ts.
import assert from "node:assert/strict";
import { patiently } from "../../support/brokers.ts";
import { numbers } from "../../support/data.ts";

export const ARCHIVE_CASES = {
  async "stream export saves messages and links, and stream import brings each back once"(s) {
    await s.addStream();
    await s.addBucket();
    const sent = `${numbers(50)}${"linked ".repeat(20)}\n${numbers(50, 51)}`;
    await s.run(`pub ${s.subject} --lines -J --threshold 100`, { stdin: sent, links: true });
    const { bytes } = await s.run(`stream export ${s.stream} -`, { links: true });
    await patiently(() => s.manager.streams.purge(s.stream));
    const importing = await s.start("stream import -", { stdin: "open", links: true });
    const cut = bytes.indexOf("payloads/");
    await importing.write(bytes.subarray(0, cut));
    await importing.until(async () => (await s.state()).messages === 50);
    await s.midway();
    await importing.write(bytes.subarray(cut));
    await importing.end();
    await importing.exits(0, /imported 101 messages and 1 linked payload/);
    await s.run("stream import -", { stdin: bytes, links: true, said: /already had 101/ });
    assert.equal((await s.run(`replay ${s.subjects} --format lines`, { links: true })).stdout, sent);
  },
};
