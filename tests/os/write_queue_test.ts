import assert from "node:assert/strict";
import { concat, EMPTY, toBytes } from "../../src/common/bytes.ts";
import { WriteQueue } from "../../src/os/write_queue.ts";
import { fc, property } from "../support/property.ts";

const step = fc.tuple(
  fc.constantFrom("add", "text", "wait"),
  fc.constantFrom(0, 1, 700, 9000, 50_000, 140_000, 300_000),
);

property(
  "a write queue gives a slow writer all that was added, in order",
  [fc.array(step, { maxLength: 40 }), fc.constantFrom(5000, 1e6)],
  async (steps, most) => {
    const [added, written] = [[EMPTY], [EMPTY]];
    const queue = new WriteQueue({
      async write(bytes) {
        await null;
        written.push(bytes.slice(0, most));
        return written.at(-1).length;
      },
    });
    for (const [index, [how, size]] of steps.entries()) {
      const bytes = new Uint8Array(size).fill(index);
      const text = `${index}é`.repeat(size >> 2);
      if (how === "wait") await (size > 1000 ? queue.room() : null);
      else added.push(how === "text" ? toBytes(text) : bytes.slice());
      if (how !== "wait") queue.add(how === "add" ? bytes : text);
    }
    await queue.written();
    assert.deepEqual(concat(written), concat(added));
  },
  60,
);
