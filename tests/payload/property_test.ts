import assert from "node:assert/strict";
import { Buffer, isUtf8 } from "node:buffer";
import { collect, regroup } from "../../src/common/bytes.ts";
import { checksum } from "../../src/payload/checksum.ts";
import { safeFileName } from "../../src/payload/file_name.ts";
import { JsonCheck } from "../../src/payload/json_check.ts";
import { splitLines } from "../../src/payload/lines.ts";
import { arrowContentType } from "../../src/payload/signature.ts";
import { asUtf8 } from "../../src/payload/text.ts";
import { Utf8Check } from "../../src/os/utf8.ts";
import { sendParts } from "../../src/store/parts.ts";
import { Traffic } from "../../src/store/traffic.ts";
import { cut, SAVED, sha256 } from "../support/data.ts";
import { damaged, fc, lengths, property, textWith } from "../support/property.ts";

property("any name becomes one plain file name", [
  fc.oneof(
    textWith("./\\\0 -:\n\u202e", { maxLength: 300, size: "max" }),
    textWith("./\\ "),
    fc.constantFrom("CON", "nul.txt", "\ud800"),
  ),
  fc.boolean(),
], (name, windows) => {
  const safe = safeFileName(name, windows);
  assert.match(safe, /^[^./\\\s\p{Cc}-][^/\\\p{Cc}\u202e]*$/u);
  assert.ok(Buffer.byteLength(safe) <= 220 && safe.isWellFormed());
  if (windows) assert.doesNotMatch(safe, /[<>:"|?*]|[. ]$|^(con|nul)(\.|$)/i);
}, 1000);

const jsonLike = fc.oneof(
  fc.json(),
  textWith('{}[]",:0123-.eE\\u truefalsn'),
  fc.json().filter(Boolean).chain((json) => damaged(Buffer.from(json))).map((bytes) =>
    Buffer.from(bytes).toString()
  ),
  fc.stringMatching(/^-?\d{0,90}(\.\d{0,90})?$/, { size: "max" }),
);

property(
  "the streaming JSON check agrees with the built-in parser",
  [jsonLike, lengths],
  async (text, lengths) => {
    const succeeds = (action) =>
      Promise.try(action).then(() => true, (error) => (assert.match(error.message, /JSON/), false));
    const streamed = await succeeds(async () => {
      const check = new JsonCheck();
      for await (const chunk of cut(Buffer.from(text), lengths)) check.push(chunk);
      check.end();
    });
    assert.equal(streamed, await succeeds(() => JSON.parse(text)));
  },
  2000,
);

property("the streaming UTF-8 check agrees with the built-in", [
  fc.string({ unit: "binary", minLength: 1 }).chain((text) => damaged(Buffer.from(text))),
  lengths,
], async (bytes, lengths) => {
  const check = new Utf8Check();
  for await (const chunk of cut(bytes, lengths)) check.push(chunk);
  assert.equal(check.end(), isUtf8(bytes));
}, 1000);

property(
  "lines are the same wherever the chunks are cut",
  [textWith("ab\r\n"), lengths],
  async (text, lengths) => {
    const got = (await Array.fromAsync(splitLines(cut(Buffer.from(text), lengths)))).flat().map((
      { bytes, number },
    ) => [Buffer.from(bytes).toString(), number]);
    assert.deepEqual(
      got,
      text.split("\n").map((line, index) => [line.replace(/\r$/, ""), index + 1]).filter(([line]) => line),
    );
  },
  500,
);

property("marked text decodes wherever the chunks are cut", [
  fc.string({ unit: "binary" }),
  fc.constantFrom("a byte-order mark", "UTF-16LE", "UTF-16BE"),
  lengths,
], async (rest, form, lengths) => {
  assert.equal(
    Buffer.from(await collect(asUtf8(cut(SAVED[form](`a${rest}`), lengths)))).toString(),
    `a${rest}`,
  );
}, 500);

property("regrouped chunks have their size, and the same bytes and checksum", [
  fc.uint8Array({ maxLength: 300, size: "max" }),
  lengths,
  fc.integer({ min: 1, max: 50 }),
], async (bytes, lengths, size) => {
  const pieces = [];
  const send = async (part) => {
    await null;
    pieces[part.index] = part.bytes.slice();
  };
  await sendParts(cut(bytes, lengths), { sizeOf: () => size, copies: 1, send }, { traffic: new Traffic(3) });
  assert.ok(
    pieces.every((piece, index) =>
      piece.length === size || (index === pieces.length - 1 && piece.length > 0)
    ),
  );
  const groups = await Array.fromAsync(regroup(cut(bytes, lengths), size));
  assert.ok(
    groups.every(({ length }) => length > 0 && length <= size) && Buffer.concat(groups).equals(bytes),
  );
  assert.equal(checksum(Buffer.concat(pieces)), sha256(bytes));
}, 500);

property("bytes that only start like Arrow do not break detection", [fc.uint8Array()], (rest) => {
  assert.ok(
    [undefined, "application/vnd.apache.arrow.stream"].includes(
      arrowContentType(Buffer.concat([Buffer.alloc(4, 255), rest])),
    ),
  );
});

property("checksums agree with the native SHA-256 at every length", [
  fc.uint8Array({ maxLength: 600, size: "max" }),
], (bytes) => {
  assert.equal(checksum(bytes), sha256(bytes));
}, 3000);
