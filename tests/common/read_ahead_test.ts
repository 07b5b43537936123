import assert from "node:assert/strict";
import { setImmediate as settled } from "node:timers/promises";
import { readAhead } from "../../src/table/parquet/read.ts";
import { fc, property } from "../support/property.ts";

property(
  "reading ahead fills its bound and no more, keeps order, fails in turn, and closes its source",
  [fc.array(fc.nat(9), { maxLength: 20 }), fc.integer({ min: 1, max: 30 }), fc.nat(25), fc.boolean()],
  async (sizes, most, wanted, fails) => {
    const chunks = sizes.map((size) => new Uint8Array(size));
    const fault = new Error("the source failed");
    let [made, taken, closed] = [0, 0, false];
    async function* source() {
      try {
        while (made < chunks.length) yield chunks[made++];
        if (fails) throw fault;
      } finally {
        await settled();
        closed = true;
      }
    }
    const waiting = (end) => sizes.slice(taken, end).reduce((sum, size) => sum + size, 0);
    const read = async () => {
      for await (const chunk of readAhead(source(), most)) {
        assert.equal(chunk, chunks[taken++]);
        await settled();
        assert.ok(waiting(made - 1) < most);
        assert.ok(waiting(made) >= most || made === chunks.length);
        if (taken > wanted) return;
      }
    };
    const failure = await read().catch((error) => error);
    assert.equal(failure, fails && wanted >= chunks.length ? fault : undefined);
    assert.equal(taken, Math.min(wanted + 1, chunks.length));
    assert.ok(closed);
  },
);
