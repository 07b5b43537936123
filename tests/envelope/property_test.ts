import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { pack } from "../../src/core/sending/pack.ts";
import { unpack } from "../../src/core/unpack.ts";
import { headerBytes } from "../../src/nats/message.ts";
import { collect, EMPTY } from "../../src/common/bytes.ts";
import { SILENT } from "../../src/common/reporter.ts";
import { fromBase64 } from "../../src/envelope/base64.ts";
import { fromWireLine, toWireLine } from "../../src/envelope/wire_line.ts";
import { cut, direct, envelope, link, noise, sha256 } from "../support/data.ts";
import { cleanly, damaged, fc, property, textWith } from "../support/property.ts";

const read = (data) => unpack({ subject: "s", reply: "", header: EMPTY, data });
const ids = { correlation_id: "c", msg_id: "m" };
const GOOD = envelope([direct("a", "hello"), link("b", "http://store.invalid/b", "x")], {
  ...ids,
  metadata: { n: 1 },
});
const anyBytes = fc.oneof(
  fc.uint8Array(),
  fc.json().map((text) => Buffer.from(text)),
  damaged(Buffer.from(JSON.stringify(GOOD))),
);

property("any bytes decode, or fail cleanly", [anyBytes], (bytes) => cleanly(() => read(bytes)), 2000);

property("an envelope with any value in any field decodes, or fails cleanly", [
  fc.constantFrom(...Object.keys(GOOD)),
  fc.constantFrom(...Object.keys(GOOD.payloads[0])),
  fc.jsonValue(),
  fc.nat(2),
], (field, key, value, where) => {
  const changed = where === 2
    ? { ...GOOD, [field]: value }
    : { ...GOOD, payloads: [{ ...GOOD.payloads[where], [key]: value }] };
  return cleanly(() =>
    assert.ok(
      Object.entries(read(Buffer.from(JSON.stringify(changed))).fields).every(([name, got]) =>
        name === "metadata" || typeof got === "string"
      ),
    )
  );
}, 1000);

const payload = fc.record({
  dataname: fc.string({ unit: "binary", maxLength: 8 }),
  size: fc.oneof(fc.nat(50), fc.nat(12_000)),
  streamed: fc.boolean(),
});

property("any payloads round-trip, and fit max_payload", [
  fc.array(payload, { maxLength: 6 }),
  fc.integer({ min: 4000, max: 20_000 }),
  fc.nat(15_000),
  fc.constantFrom("snake", "camel"),
], async (specs, maxBytes, threshold, dialect) => {
  const stored = new Map();
  const upload = async (content) => {
    const url = `http://store.invalid/${stored.size}`;
    stored.set(url, await collect(content.open()));
    return { url };
  };
  const contents = specs.map(({ size }, index) => noise(size, index));
  const payloads = specs.map(({ dataname, streamed }, index) => ({
    dataname,
    type: "binary",
    source: streamed ? { repeatable: false, open: () => cut(contents[index], [999]) } : contents[index],
  }));
  const { data, headers } = await pack({ subject: "s", payloads, fields: {}, dialect }, {
    store: { upload },
    threshold,
    maxBytes,
    identify: true,
    reporter: SILENT,
  });
  assert.ok(data.length + headerBytes(headers) <= maxBytes);
  const got = read(data);
  assert.equal(got.dialect, dialect);
  assert.deepEqual(
    got.payloads.map((p) => [p.dataname, p.size, p.metadata.checksum, sha256(p.bytes ?? stored.get(p.url))]),
    specs.map((
      { dataname, size },
      index,
    ) => [dataname, size, sha256(contents[index]), sha256(contents[index])]),
  );
  const sizes = (transport) => got.payloads.filter((p) => p.transport === transport).map((p) => p.size);
  assert.ok(Math.max(-1, ...sizes("direct")) < threshold);
  assert.equal(stored.size, sizes("link").length);
}, 300);

property(
  "Base64 is read exactly when it is Base64",
  [textWith("AZaz09+/-_=\n", { maxLength: 12 })],
  (text) => {
    const bytes = fromBase64(text);
    const digits = text.replace(/[\t\n\f\r ]/g, "");
    const shape = digits.replace(/[\w+/-]/g, "A");
    assert.equal(bytes !== undefined, /^(?:AAAA)*(?:AA(?:==)?|AAA=?)?$/.test(shape));
    if (bytes) assert.deepEqual(Buffer.from(bytes), Buffer.from(digits, "base64"));
  },
  2000,
);

property("any plain message is one line, and comes back exactly", [
  fc.oneof(fc.uint8Array(), textWith("\r\n\uFEFF{}").map((text) => Buffer.from(text))),
], (data) => {
  const line = toWireLine("s", data, false);
  assert.ok(line.length > 0 && !line.includes(0x0a) && !line.includes(0x0d));
  for (const body of [data, line]) {
    assert.deepEqual(Buffer.from(fromWireLine(toWireLine("s", body, false))), Buffer.from(body));
  }
}, 500);

Deno.test("the other encodings, type keys and checksum spellings are read", () => {
  const only = (fields) =>
    read(Buffer.from(JSON.stringify(envelope([{ ...direct("a", "[1]"), ...fields }])))).payloads[0];
  for (
    const fields of [
      { encoding: "json", data: "[1]" },
      { encoding: "json", data: [1], size: 99 },
      { encoding: "arrow-ipc" },
      { encoding: "none" },
      { data: "WzFd\n" },
      { metadata: { checksum: `sha256:${sha256("[1]").toUpperCase()}` } },
    ]
  ) {
    assert.equal(Buffer.from(only(fields).bytes).toString(), "[1]");
  }
  assert.equal(only({ payload_type: undefined, type: "json" }).payload_type, "dictionary");
  assert.throws(() => only({ metadata: { checksum: `sha256:${sha256("other")}` } }), /checksum mismatch/);
  const flat = read(
    Buffer.from(
      '{"correlation_id":"c","type":"binary","transport":"link","url":"http://a.invalid/f","metadata":{"dataname":"n"}}',
    ),
  );
  assert.deepEqual(flat.payloads.map((p) => [p.dataname, p.url]), [["n", "http://a.invalid/f"]]);
});
