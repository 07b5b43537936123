import assert from "node:assert/strict";
import { unpack } from "../../../src/core/unpack.ts";
import { jsonFormat } from "../../../src/cli/output/formats/json.ts";
import { rawFormat } from "../../../src/cli/output/formats/raw.ts";
import { usualJson, usualRaw } from "../../../src/cli/output/formats/usual.ts";
import { OpenMessage } from "../../../src/core/open_message.ts";
import { concat, EMPTY, toBytes, toText } from "../../../src/common/bytes.ts";
import { encodeEnvelope, newEnvelope } from "../../../src/envelope/encode.ts";
import { sha256 } from "../../support/data.ts";
import { damaged, fc, property, textWith } from "../../support/property.ts";

function packed(bytes, { dataname = "message", type = "text", ...more } = {}) {
  const metadata = { checksum: sha256(bytes), content_type: "text/plain", ...more.metadata };
  const head = { id: "p", dataname, payload_type: type, transport: "direct", encoding: "base64" };
  const payload = { ...head, size: bytes.length, data: bytes.toBase64(), metadata, type };
  const given = { correlation_id: "c", msg_id: "m", timestamp: "t", sender_id: "i" };
  return toBytes(encodeEnvelope({ ...newEnvelope("to", given), payloads: [payload] }, "snake"));
}

function recorder() {
  const pieces = [];
  const write = (data) => void pieces.push(typeof data === "string" ? toBytes(data) : data.slice());
  return { write, copy: write, bytes: () => concat([EMPTY, ...pieces]) };
}

/** Holds the short cut to the decoder and its format, which may then have nothing to report. Says if it was taken. */
function agrees(data, origin = {}, format = "json") {
  const message = { subject: "s", reply: "", header: EMPTY, data, ...origin };
  const [quick, plain, separator] = [recorder(), recorder(), toBytes("\n")];
  if (!(format === "json" ? usualJson(quick) : usualRaw(quick, separator))(message)) {
    assert.equal(quick.bytes().length, 0);
    return false;
  }
  const program = { fail: assert.ifError, stderr: { warn: assert.fail } };
  const received = unpack(message);
  const print = format === "json" ? jsonFormat(program, 0) : rawFormat(program, separator);
  assert.equal(print(new OpenMessage(received, received.payloads, { fetch: true }), plain), undefined);
  assert.deepEqual(quick.bytes(), plain.bytes());
  return true;
}

const ODD = 'a é"\\\n\x1f\x7f\u2028\ufffd!#[]';
const origins = fc.record({
  subject: textWith(ODD, { maxLength: 3 }),
  header: fc.constantFrom("", "NATS/1.0\r\nA: é\r\n\r\n", "NATS/1.0\r\nA: 1\r\nA: 2\r\n__proto__: 3\r\n\r\n")
    .map(toBytes),
  stored: fc.option(fc.record({ stream: fc.constant("S"), seq: fc.nat(), time: fc.nat() }), {
    nil: undefined,
  }),
});

property(
  "the usual envelope prints as the decoder prints it, whatever its text, name and origin",
  [textWith(ODD, { maxLength: 20 }), textWith(ODD, { maxLength: 5 }), origins, fc.boolean()],
  (text, dataname, origin, typed) => {
    const data = packed(toBytes(text), { dataname, metadata: typed ? {} : { content_type: undefined } });
    const taken = /^[ !#-[\]-\x7f]*$/.test(dataname);
    assert.deepEqual([agrees(data, origin), agrees(data, origin, "lines")], [taken, taken]);
  },
  1000,
);

Deno.test("the short cut takes text of any length up to its limit, and good dictionaries", () => {
  for (let length = 0; length < 3000; length++) {
    for (const char of ["a", "\x01"]) {
      const data = packed(toBytes(char.repeat(length)));
      const taken = agrees(data);
      if (char === "a") assert.equal(taken, data.length <= 4096);
    }
  }
  const dictionary = (text) => agrees(packed(toBytes(text), { type: "dictionary" }));
  assert.deepEqual(["1", ' {"a":\n[1.0, "é"]}', "[NaN]", "{", ""].map(dictionary), [
    true,
    true,
    false,
    false,
    false,
  ]);
});

Deno.test("the short cut leaves to the decoder what is wrong, and what a bucket holds", () => {
  const good = packed(toBytes("some text!"));
  assert.ok(agrees(good));
  assert.ok(!agrees(good, { change: { key: "k", operation: "PUT", literal: true } }));
  assert.ok(!agrees(packed(Uint8Array.of(0xff))));
  assert.ok(!agrees(packed(toBytes("a"), { metadata: { checksum: sha256("b") } })));
  for (const size of ["9", "11", "010", "10.0", "9999", "100000", ""]) {
    assert.ok(!agrees(toBytes(toText(good).replace('"size":10', `"size":${size}`))), size);
  }
  // What an earlier message left behind must not complete one that is cut short.
  for (let end = 0; end < good.length; end++) assert.ok(agrees(good) && !agrees(good.subarray(0, end)));
  assert.ok(!agrees(concat([good, toBytes("}")])));
});

property(
  "a damaged envelope is left to the decoder, or printed as it would print it",
  [damaged(packed(toBytes("some bytes")))],
  (data) => agrees(data),
  5000,
);
