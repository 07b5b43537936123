import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";

const seconds = Deno.env.has("NATSBRIDGE_FUZZ") && Number(Deno.env.get("NATSBRIDGE_FUZZ_SECONDS") ?? 20);

/** A property test: seeded and quick, or under `deno task fuzz` with a fresh seed and for longer. */
export function property(name, arbitraries, holds, numRuns = 150) {
  const check = (seed) =>
    fc.assert(
      fc.asyncProperty(...arbitraries, async (...values) => {
        assert.notEqual(await holds(...values), false, "the property does not hold");
      }),
      {
        numRuns,
        seed,
      },
    );
  const run = async () => {
    await check(20261220);
    for (const end = Date.now() + seconds * 1000; Date.now() < end;) {
      await check(Math.floor(Math.random() * 2 ** 31));
    }
  };
  Deno.test({ name: `property: ${name}`, sanitizeOps: false, sanitizeResources: false }, run);
}

/** Lengths to cut a stream at. */
export const lengths = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 5 });

/** Any text, with plenty of these characters in it. */
export const textWith = (chars, constraints) =>
  fc.string({
    unit: fc.oneof(
      { weight: 3, arbitrary: fc.constantFrom(...chars) },
      fc.string({ unit: "binary", minLength: 1, maxLength: 1 }),
    ),
    ...constraints,
  });

/** Some bytes with a few of them changed, and perhaps cut short. */
export const damaged = (bytes) =>
  fc.tuple(
    fc.array(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255)), { maxLength: 4 }),
    fc.option(fc.nat(bytes.length), { freq: 2 }),
  ).map(([changes, end]) => {
    const copy = Uint8Array.from(bytes);
    for (const [at, byte] of changes) copy[at] = byte;
    return copy.subarray(0, end ?? copy.length);
  });

/** Runs `action`, which may fail only with an error that names bad data. */
export async function cleanly(action) {
  try {
    return await action();
  } catch (error) {
    if (error.kind !== "data") throw error;
  }
}

export { fc };
