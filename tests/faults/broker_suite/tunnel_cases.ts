// The tunnel's part of broker_cases.ts.
import assert from "node:assert/strict";
import { noise, sha256 } from "../../support/data.ts";
import { echo, target } from "../../support/tunnel.ts";
import { exists } from "../../support/world.ts";

export const TUNNEL_CASES = {
  async "a tunnel carries more than a window both ways"(s) {
    // A broker that fails resets connections, so this one is made afterwards.
    await s.midway();
    const { address } = target(s.w, echo);
    const exposer = await s.start(`tunnel expose t ${address} --ready-file exposed`);
    await exposer.until(() => exists(`${s.dir}/exposed`));
    const sent = noise(1_500_000);
    // The news of a subscription takes a moment to cross a cluster.
    const { bytes } = await s.w.until(async () => {
      const connector = await s.run("tunnel connect t", { stdin: sent, code: [0, 5] });
      return connector.status.code === 0 && connector;
    });
    assert.equal(sha256(bytes), sha256(sent));
    await exposer.kill("SIGTERM").exits();
  },
};
