// The key-value commands on every kind of broker. See broker_cases.ts.
import assert from "node:assert/strict";
import { Kvm } from "@nats-io/kv";
import { Objm } from "npm:@nats-io/obj@3.4.0";
import { noise, sha256 } from "../../support/data.ts";
import { changesOf, objectsIn } from "../../support/kv.ts";

export const KV_CASES = {
  async "kv keeps small and large values, a watch sees each change, and a removed value leaves nothing"(s) {
    const bucket = s.bucket;
    const objects = `natsbridge-kv-${s.bucket}`;
    const first = await s.run(`kv put ${bucket} a one --history 3`, { code: [0, 3] });
    if (first.status.code !== 0) {
      assert.match(first.stderr, /max_bytes_required[^]*nats kv add/);
      await new Kvm(s.manager.nc).create(bucket, { history: 3, max_bytes: 8e6 });
      await new Objm(s.manager.nc).create(objects, { max_bytes: 8e6 });
      await s.run(`kv put ${bucket} a one`);
    }
    await s.run(`kv put ${bucket} big`, { stdin: noise(1_200_000) });
    await s.made(`KV_${bucket}`, `OBJ_${objects}`);
    const watch = await s.start(`kv watch ${bucket} --count 4 --no-fetch`);
    await watch.until(() => watch.lines.length === 2);
    await s.midway();
    await s.run(`kv put ${bucket} a two --revision 1`);
    assert.equal(sha256((await s.run(`kv get ${bucket} big --format raw`)).bytes), sha256(noise(1_200_000)));
    await s.run(`kv rm ${bucket} big --purge`);
    assert.deepEqual(changesOf(await watch.exits()), ["PUT a one", "PUT big ", "PUT a two", "PURGE big"]);
    assert.deepEqual((await s.run(`kv ls ${bucket}`)).json.map(({ key }) => key), ["a"]);
    assert.equal(await objectsIn(s.manager, objects), 0);
  },
};
