// The short cut for a run of envelopes, held against the parser.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { pack } from "../../src/bridge/pack.ts";
import { SILENT } from "../../src/common/reporter.ts";
import { fromBase64Bytes } from "../../src/envelope/base64.ts";
import { decodeEnvelope } from "../../src/envelope/decode.ts";
import { RunDecoder } from "../../src/envelope/run_decoder.ts";
import { direct, envelope, line, noise, sha256 } from "../support/data.ts";
import { damaged, property, textWith } from "../support/property.ts";
import { e2e } from "../support/world.ts";

const ids = { correlation_id: "c", msg_id: "m" };
const text = (payload, fields) =>
  JSON.stringify(envelope([{ ...direct("a", "hello"), ...payload }], { ...ids, ...fields }));

async function packed(dialect) {
  const payloads = [{ dataname: "a", type: "text", source: Buffer.from("hello") }];
  const draft = { subject: "s", fields: { ...ids, sender_id: "i", timestamp: "t" }, dialect, payloads };
  return Buffer.from((await pack(draft, { threshold: 1e6, maxBytes: 1e6, reporter: SILENT })).data)
    .toString();
}

const SENDERS = {
  snake: await packed("snake"),
  camel: await packed("camel"),
  "indented, with no checksum": JSON.stringify(JSON.parse(text({ metadata: {} })), null, 1),
  "with metadata that uses a payload's keys": text({ dataname: "é\n" }, {
    metadata: { data: "AAAA", size: 3, checksum: "x", list: ["a", 1.5, { n: 10 }] },
  }),
};

/** All that a decoder says of a message, or its error. */
function outcome(decode, bytes) {
  try {
    const found = decode(bytes);
    return found && [
      found.dialect,
      found.fields,
      ...found.payloads.map((p) => [
        [
          p.id,
          p.dataname,
          p.payload_type,
          p.transport,
          p.size,
          p.metadata,
          p.url,
          p.verifiable,
          p.bytes && [...p.bytes],
        ],
        p.claim ? Buffer.from(p.claim).toString() : p.metadata.checksum ?? "",
      ]),
    ];
  } catch (error) {
    return error.message;
  }
}

/** Reads `next` after `first`, as the parser does, and says whether the short cut was taken. */
function readsAlike(first, next) {
  const decoder = new RunDecoder(1);
  decoder.decode(Buffer.from(first));
  let quick;
  const decode = (bytes) => {
    const found = decoder.decode(bytes);
    quick = found?.payloads[0]?.claim;
    return found;
  };
  assert.deepEqual(outcome(decode, Buffer.from(next)), outcome(decodeEnvelope, Buffer.from(next)));
  return quick !== undefined;
}

for (const [name, first] of Object.entries(SENDERS)) {
  const edited = fc.tuple(fc.nat(first.length), fc.nat(3), textWith('"\\0,}=A\x7f\x1f', { maxLength: 4 }))
    .map(([at, count, added]) => first.slice(0, at) + added + first.slice(at + count));
  property(`the short cut reads an envelope as the parser does: ${name}`, [
    fc.oneof(damaged(Buffer.from(first)), edited),
  ], (next) => {
    assert.ok(readsAlike(first, first));
    readsAlike(first, next);
  }, 1000);
}

property("the short cut takes any content, and any plain values", [
  fc.uint8Array({ maxLength: 600, size: "max" }),
  fc.uuid(),
], (
  bytes,
  msg_id,
) => assert.ok(readsAlike(text(), text(direct("a", bytes), { msg_id }))));

Deno.test("an envelope whose payload cannot be told by its gaps is left to the parser", () => {
  for (
    const [first, from, to] of [
      [text().replace('"dataname"', '"d\\u0061taname"'), '"a"', '"b"'],
      [text({ dataname: { name: "a" } }), '"a"', '"b"'],
      [text({ encoding: "json", data: "[1]" }), "[1]", "AAAA"],
      [text({ data: "aGVs\nbG8=" }), '"c"', '"d"'],
      [text({ size: undefined }), '"c"', '"d"'],
      [text({ metadata: { checksum: -1 } }), '"c"', '"d"'],
      [text({ transport: "link", data: "AAAA" }), '"c"', '"d"'],
      [line([direct("a", "1"), direct("b", "2")], ids), '"c"', '"d"'],
    ]
  ) assert.equal(readsAlike(first, first.replace(from, to)), false, first);
});

property("Base64 in bytes is read exactly when it is padded and standard", [
  textWith("AZaz09+/=", { maxLength: 12 }),
], (digits) => {
  const padded = Buffer.from(`==${digits}==`);
  const bytes = fromBase64Bytes(padded, 2, padded.length - 2);
  assert.equal(bytes !== undefined, /^[A-Za-z\d+/]*={0,2}$/.test(digits) && digits.length % 4 === 0);
  if (bytes) assert.deepEqual(Buffer.from(bytes), Buffer.from(digits, "base64"));
}, 2000);

e2e("a wrong checksum or size is caught in the middle of a long run", async (w) => {
  const contents = Array.from({ length: 1000 }, (_, n) => noise(n % 400, n).toString("hex"));
  const faults = {
    500: { metadata: { checksum: sha256("other") } },
    700: { metadata: { checksum: sha256("other") } },
    800: { size: 7 },
    900: { metadata: { checksum: `sha256:${sha256("other")}` } },
  };
  const allowed = {
    600: { metadata: { checksum: sha256(contents[600]).toUpperCase() } },
    601: { metadata: { checksum: "" } },
  };
  w.file(
    "m",
    contents.map((content, n) => line([{ ...direct("a", content), ...faults[n], ...allowed[n] }])).join(""),
  );
  const { lines, stderr } = await w.run("decode m --format lines", { code: 6 });
  assert.deepEqual(lines, contents.filter((_, n) => !faults[n]));
  assert.deepEqual(
    stderr.match(/line \d+|\w+ mismatch/g).join(),
    [
      "line 501,checksum mismatch",
      "line 701,checksum mismatch",
      "line 801,size mismatch",
      "line 901,checksum mismatch",
    ].join(),
  );
});
