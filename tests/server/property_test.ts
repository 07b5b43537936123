import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { collect } from "../../src/common/bytes.ts";
import { parseRange } from "../../src/server/files/file_reply.ts";
import { newUpload, readFilePart } from "../../src/server/files/upload_request.ts";
import { cut } from "../support/data.ts";
import { damaged, fc, lengths, property, textWith } from "../support/property.ts";

const refusedWith = (status) => (error) => assert.equal(error.reply?.status, status, error.stack);

property(
  "a range lies within its file, or is refused",
  [textWith("0129-, ", { maxLength: 6 }), fc.nat(200)],
  (spec, size) =>
    Promise.try(() => parseRange(`bytes=${spec}`, size)).then((range) => {
      if (range) assert.ok(range.start >= 0 && range.length > 0 && range.start + range.length <= size);
    }, refusedWith(416)),
  2000,
);

const form = (content) =>
  Buffer.from(
    `--bound\r\nContent-Disposition: form-data; name="x"\r\n\r\n1\r\n--bound\r\nContent-Disposition: form-data; name="file"; filename="ก.txt"\r\n\r\n${content}\r\n--bound--\r\n`,
  );

async function fileIn(bytes, lengths) {
  const { fileName, chunks } = await readFilePart({
    header: () => "multipart/form-data; boundary=bound",
    body: cut(bytes, lengths),
  }, 1e6);
  return [fileName, Buffer.from(await collect(chunks)).toString()];
}

property("a form's file is exact wherever the chunks are cut", [
  fc.array(fc.constantFrom("\r", "\n", "-", "\r\n--boun", "x", "é")),
  lengths,
], async (parts, lengths) => {
  assert.deepEqual(await fileIn(form(parts.join("")), lengths), ["ก.txt", parts.join("")]);
}, 300);

property(
  "a damaged form is read or refused",
  [damaged(form("content")), lengths],
  (bytes, lengths) => fileIn(bytes, lengths).catch(refusedWith(400)),
  300,
);

property(
  "any terms make an upload within the limits, or are refused",
  [fc.dictionary(
    fc.constantFrom("ttl", "files", "oneshot", "comments"),
    fc.oneof(
      fc.jsonValue(),
      fc.array(fc.record({ fileName: fc.jsonValue(), fileSize: fc.jsonValue(), reference: fc.jsonValue() })),
    ),
  )],
  (asked) =>
    Promise.try(() => newUpload(asked, { maxFileSize: 10, maxTtl: 60 })).then(
      ({ ttl }) => assert.ok(ttl > 0 && ttl <= 60),
      refusedWith(400),
    ),
  500,
);
