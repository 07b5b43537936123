import assert from "node:assert/strict";
import { pack } from "../../src/core/sending/pack.ts";
import { runPacker } from "../../src/core/sending/pack_run.ts";
import { collect, toBytes, toText } from "../../src/common/bytes.ts";
import { SILENT } from "../../src/common/reporter.ts";

const UUID = /[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}/g;
const TIME = /\d{4}-\d\d-\d\dT[\d:.]{12}Z/g;
const store = { upload: (content) => collect(content.open()).then(() => ({ url: "http://store/x" })) };
const ODD = 'é"\\$&😀 0,"data":"';
const CONTENTS = [
  toBytes("1".repeat(1700)),
  ...["1", "12", "123", '{"a":"é"}', "", "not json", "~~~???"].map(toBytes),
  Uint8Array.of(0xff, 0),
  // On both sides of the threshold, and of what the broker takes.
  ...Array.from({ length: 40 }, (_, n) => toBytes("1".repeat(400 + 30 * n))),
  toBytes("2"),
];

/** A message or its error, with each new id numbered in order of appearance. */
async function outcome(make) {
  try {
    const { subject, reply, headers, data, uploads } = await make();
    const text = JSON.stringify([subject, reply, headers, toText(data), uploads.length]);
    const ids = text.match(UUID) ?? [];
    return { ids, text: text.replace(UUID, (id) => `id${ids.indexOf(id)}`).replace(TIME, "time") };
  } catch (error) {
    return { ids: [], text: error.message };
  }
}

Deno.test("a run's messages are those that pack makes one by one, with new ids", async () => {
  const given = { correlation_id: ODD, msg_id: ODD, sender_id: ODD, timestamp: ODD, metadata: { size: 0 } };
  const templates = [
    { dataname: ODD, mayBeText: true, metadata: { checksum: "x", data: ODD } },
    ...["text", "dictionary", "binary"].map((type) => ({ dataname: "a", type })),
  ];
  for (const dialect of ["snake", "camel", "plain"]) {
    for (const template of templates) {
      for (
        const [fields, identify, threshold] of [[{}, true, 1e6], [given, true, 1e6], [given, false, 1e6], [
          {},
          false,
          700,
        ]]
      ) {
        const draft = { subject: "s", dialect, fields, headers: [["A", "b"]] };
        const packing = {
          store,
          threshold,
          maxBytes: 2000,
          identify,
          brokerUrl: "nats://b",
          reporter: SILENT,
        };
        const packOne = runPacker(draft, template, packing);
        const seen = new Set();
        for (const [number, source] of CONTENTS.entries()) {
          const own = fields.msg_id ? { ...fields, msg_id: `${fields.msg_id}-${number}` } : fields;
          const payloads = [{ ...template, source }];
          const { text, ids } = await outcome(() => packOne(source, number));
          assert.equal(text, (await outcome(() => pack({ ...draft, fields: own, payloads }, packing))).text);
          assert.ok(ids.every((id) => !seen.has(id)));
          for (const id of ids) seen.add(id);
        }
      }
    }
  }
});

Deno.test("a long run repeats no id", async () => {
  const packing = { store, threshold: 1e6, maxBytes: 2000, reporter: SILENT };
  const packOne = runPacker(
    { subject: "s", dialect: "snake", fields: {} },
    { dataname: "a", type: "text" },
    packing,
  );
  const ids = new Set();
  for (let number = 0; number < 3000; number++) {
    for (const id of toText((await packOne(toBytes("a"), number)).data).match(UUID)) ids.add(id);
  }
  assert.equal(ids.size, 4 * 3000);
});

Deno.test("each message of a run has the time at which it was packed", async () => {
  const packing = { store, threshold: 1e6, maxBytes: 2000, reporter: SILENT };
  const packOne = runPacker(
    { subject: "s", dialect: "snake", fields: {} },
    { dataname: "a", type: "text" },
    packing,
  );
  const time = async () => Date.parse(JSON.parse(toText((await packOne(toBytes("a"), 1)).data)).timestamp);
  const first = await time();
  while (Date.now() === first);
  assert.ok(await time() > first);
});
