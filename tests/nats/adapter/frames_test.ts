import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { FrameReader } from "../../../src/nats/adapter/frames.ts";
import { noise, sha256 } from "../../support/data.ts";
import { damaged, fc, property } from "../../support/property.ts";

const BYTES = Buffer.concat([Buffer.from("\r\nMSG s 1 0\r\n"), noise(700_000)]);
const shown = (bytes) => bytes && Buffer.from(bytes).toString();

/** Reads all of `bytes`, from a socket that gives them in pieces of these lengths. */
async function readAll(bytes, lengths, deliver, hear) {
  let [at, reads] = [0, 0];
  const read = (room) => {
    const piece = bytes.subarray(at, at + Math.min(room.length, lengths[reads++ % lengths.length]));
    assert.ok(room.length > 0);
    room.set(piece);
    at += piece.length;
    return Promise.resolve(piece.length || null);
  };
  const reader = new FrameReader({ read }, deliver);
  for (let line; (line = await reader.nextLine());) hear(shown(line));
}

const frame = fc.oneof(
  fc.constantFrom("PING\r\n", "PONG\r\n", "+OK\r\n", "-ERR 'no'\r\n", `INFO {"a":"${"x".repeat(9000)}"}\r\n`),
  fc.record({
    subject: fc.constantFrom("s", "/é/MSG", "a.b"),
    sid: fc.nat(),
    reply: fc.constantFrom(undefined, "_INBOX.1"),
    hdr: fc.constantFrom(-1, 0, 12),
    size: fc.oneof(fc.nat(30), fc.nat(5000), fc.nat(600_000)),
    copies: fc.boolean(),
  }).filter(({ hdr, size }) => hdr <= size),
);

property("frames come out in order wherever the stream is cut, and a message that is kept never changes", [
  fc.array(frame, { maxLength: 25, size: "max" }),
  fc.array(fc.integer({ min: 1, max: 40 }), { maxLength: 4 }),
  fc.integer({ min: 2000, max: 300_000 }),
], async (frames, lengths, longest) => {
  const content = (index) => BYTES.subarray(index, index + frames[index].size);
  const wire = Buffer.concat(frames.flatMap((frame, index) => {
    if (typeof frame === "string") return [Buffer.from(frame)];
    const { subject, sid, reply = "", hdr, size } = frame;
    const line = hdr < 0
      ? `MSG ${subject} ${sid} ${reply} ${size}`
      : `HMSG ${subject} ${sid} ${reply} ${hdr} ${size}`;
    return [Buffer.from(`${line}\r\n`), content(index), Buffer.from("\r\n")];
  }));
  const got = [];
  await readAll(wire, [...lengths, longest], (line, bytes) => {
    const describe = () => [shown(line.subject), line.sid, shown(line.reply), line.hdr, sha256(bytes)];
    const now = describe();
    line.copied = frames[got.length].copies;
    got.push(line.copied ? () => now : describe);
  }, (line) => got.push(() => line));
  assert.deepEqual(
    got.map((later) => later()),
    frames.map((f, index) =>
      typeof f === "string" ? f : [f.subject, f.sid, f.reply, f.hdr, sha256(content(index))]
    ),
  );
}, 100);

const SAMPLE = Buffer.from("INFO {}\r\nMSG s 1 2\r\nhi\r\nHMSG s 1 r 2 4\r\n\r\nhi\r\nPING\r\n");

property(
  "any bytes from a server are read, or refused",
  [fc.oneof(fc.uint8Array(), damaged(SAMPLE))],
  (bytes) =>
    readAll(
      bytes,
      [7],
      (line, content) => assert.ok(line.hdr <= line.size && line.size === content.length),
      () => {},
    )
      .catch((error) => assert.equal(error.message, "it is not a NATS server")),
  1000,
);

Deno.test("a message or line past its limit, or of the wrong length, is refused", async () => {
  for (
    const text of [
      "MSG s 1 99999999999\r\n",
      "HMSG s 1 3 2\r\nhi\r\n",
      "MSG s 1 1\r\nhi\r\n",
      "x".repeat(2e6),
      "HTTP/1.1 400\r\n",
    ]
  ) {
    await assert.rejects(readAll(Buffer.from(text), [65536], assert.fail, assert.fail), /not a NATS server/);
  }
});
