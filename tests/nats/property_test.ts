import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Backlog } from "../../src/nats/backlog.ts";
import { headerBytes, headersOf, headerText, statusOf } from "../../src/nats/message.ts";
import { parseServers, publicUrl } from "../../src/nats/settings.ts";
import { parseAck } from "../../src/jetstream/acks.ts";
import { overlaps, subjectProblem, widest } from "../../src/nats/subject.ts";
import { noise } from "../support/data.ts";
import { fc, property, textWith } from "../support/property.ts";

const tokens = (...choices) =>
  fc.array(fc.constantFrom(...choices), { minLength: 1, maxLength: 3 }).map((list) => list.join("."));
const pattern = tokens("a", "b", "*", ">").filter((subject) => !subjectProblem(subject, "subscribe"));
const matches = (pattern, subject) =>
  new RegExp(`^${pattern.replaceAll(".", "\\.").replaceAll("*", "[^.]+").replace(">", ".+")}$`).test(subject);

property("wildcards match as NATS says, and dropping covered subjects changes nothing", [
  fc.array(pattern, { minLength: 1 }),
  tokens("a", "b", "c"),
], (patterns, subject) => {
  assert.equal(overlaps(patterns[0], subject), matches(patterns[0], subject));
  assert.equal(widest(patterns).some((p) => matches(p, subject)), patterns.some((p) => matches(p, subject)));
}, 1000);

property(
  "a subject that is let through cannot break a protocol line",
  [textWith("a. \t\r\n*>")],
  (subject) => {
    if (!subjectProblem(subject, "publish")) assert.match(`PUB ${subject} 0`, /^PUB [^ \t\r\n]+ 0$/);
  },
  1000,
);

property("any text becomes a header that is read back, and any header block is read", [
  textWith("\r\n: \0"),
  fc.uint8Array(),
], (text, bytes) => {
  const header = Buffer.from(`NATS/1.0\r\nK: ${headerText(text)}\r\n\r\n`);
  assert.equal(headerBytes([["K", headerText(text)]]), header.length);
  assert.deepEqual(headersOf({ header }), [["K", headerText(text)]]);
  assert.equal(statusOf({ header, data: Buffer.alloc(0) }), undefined);
  assert.ok(headersOf({ header: bytes }).every(([name]) => name !== ""));
  assert.equal(parseAck({ data: bytes }), undefined);
}, 500);

property("a server list never shows its password", [textWith("@:/,#%a")], (junk) => {
  let shown;
  try {
    shown = parseServers(`nats://user:s3cret${junk}@host:4222`).map(publicUrl).join();
  } catch (error) {
    assert.equal(error.kind, "usage");
    shown = error.message;
  }
  assert.doesNotMatch(shown, /s3cret/);
}, 500);

const BYTES = noise(900_000);

property("a backlog gives back what it was given, in order, through memory and disk", [
  fc.array(fc.option(fc.nat(900_000), { freq: 8 }), { maxLength: 40, size: "max" }),
], (steps) => {
  const backlog = new Backlog({ maxPending: Infinity });
  const [given, taken] = [[], []];
  for (const size of steps) {
    if (size === null) taken.push(...backlog.take());
    else {backlog.push(
        given[given.length] = {
          subject: `é.${given.length}`,
          reply: "r",
          header: BYTES.subarray(0, size % 7),
          data: BYTES.subarray(0, size),
        },
      );}
  }
  for (let batch; (batch = backlog.take()).length > 0;) taken.push(...batch);
  const brief = (
    { subject, reply, header, data },
  ) => [subject, reply, header.length, data.length, Buffer.compare(data, BYTES.subarray(0, data.length))];
  assert.deepEqual(taken.map(brief), given.map(brief));
}, 30);

property("a backlog that uses its blocks again never changes a message that it gave out", [
  fc.array(fc.option(fc.nat(70_000), { freq: 6 }), { maxLength: 80, size: "max" }),
], (steps) => {
  const backlog = new Backlog({ maxPending: Infinity, inMemory: 300_000 });
  const [given, taken] = [[], []];
  for (const [index, size] of steps.entries()) {
    if (size === null) taken.push(...backlog.take());
    else {
      given.push(BYTES.subarray(index, index + size));
      backlog.push({ subject: "s", reply: "", header: BYTES.subarray(0, 0), data: given.at(-1) });
    }
  }
  for (let batch; (batch = backlog.take()).length > 0;) taken.push(...batch);
  assert.deepEqual(taken.map(({ data }, index) => Buffer.compare(data, given[index])), given.map(() => 0));
}, 60);
