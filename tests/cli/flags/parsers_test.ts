import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { tokenize } from "../../../src/cli/flags/arguments.ts";
import { messagesIn } from "../../../src/cli/input/envelope_file.ts";
import { imageSize } from "../../../src/cli/output/formats/pretty.ts";
import { escapeLine, escapeText } from "../../../src/cli/process/terminal.ts";
import {
  formatDuration,
  formatLimit,
  parseDuration,
  parseSize,
  parseTime,
} from "../../../src/common/units.ts";
import { cut, PNG } from "../../support/data.ts";
import { damaged, fc, lengths, property, textWith } from "../../support/property.ts";

Deno.test("durations, sizes and times", () => {
  assert.deepEqual(["300ms", "10m", "1d3h", "5", "1.5h", "1x", "", "-1", "1h5"].map(parseDuration), [
    300,
    6e5,
    972e5,
    5000,
    54e5,
    undefined,
    undefined,
    undefined,
    undefined,
  ]);
  assert.deepEqual(["1000000", "1MB", "64MiB", "1.5k", "MB", "1iB"].map(parseSize), [
    1e6,
    1e6,
    2 ** 26,
    1500,
    undefined,
    undefined,
  ]);
  const times = [
    "2026-01-31T09:00:00.5+02:00",
    "2026-01-31",
    "2026-01-31 09:30",
    "10m",
    "2026-02-30",
    "yesterday",
  ];
  assert.deepEqual(times.map((text) => parseTime(text, 1e6)), [
    Date.UTC(2026, 0, 31, 7, 0, 0, 500),
    +new Date(2026, 0, 31),
    +new Date(2026, 0, 31, 9, 30),
    4e5,
    undefined,
    undefined,
  ]);
});

property("durations and sizes are read back as they are written", [fc.nat(2 ** 31 - 1)], (number) => {
  assert.equal(parseDuration(formatDuration(number)), number);
  assert.equal(parseSize(formatLimit(number * 1024).replace(" bytes", "")), number * 1024);
});

property("any text is a number, or no value at all", [textWith("019.-:TZmsdhiB ")], (text) => {
  for (const parse of [parseDuration, parseSize, parseTime]) {
    assert.ok(parse(text) === undefined || Number.isFinite(parse(text)));
  }
}, 2000);

const FLAGS = [{ name: "file", short: "f", value: "PATH" }, { name: "quiet", short: "q" }];

property("a flag's value is never interpreted, however it is spelled", [
  textWith("-=fq ", { minLength: 1 }),
  fc.array(textWith("-=fq")),
], (value, rest) => {
  for (const spelling of [["--file", value], [`--file=${value}`], ["-f", value], [`-f=${value}`]]) {
    assert.deepEqual(tokenize([...spelling, "-qq", "--", ...rest], FLAGS).map(Object.values), [
      ["file", value],
      ["quiet", ""],
      ["quiet", ""],
      ...rest.map((word) => ["", word]),
    ]);
  }
  try {
    tokenize(rest, FLAGS);
  } catch (error) {
    assert.equal(error.kind, "usage");
  }
}, 500);

property("documents in a file are told apart, indented or not", [
  fc.array(fc.tuple(fc.dictionary(textWith('{}"\\'), fc.jsonValue()), fc.constantFrom(0, 1, "\t"))),
  lengths,
], async (documents, lengths) => {
  const texts = documents.map(([value, indent]) => JSON.stringify(value, null, indent));
  const messages = (await Array.fromAsync(messagesIn(cut(Buffer.from(texts.join("\n")), lengths)))).flat();
  assert.deepEqual(messages.map(({ data }) => Buffer.from(data).toString()), texts);
}, 300);

property(
  "escaped text holds nothing that a terminal acts on",
  [textWith("\x1b\x9b\r\n\t\u202e\x7f")],
  (text) => {
    assert.doesNotMatch(escapeLine(text) + escapeText(text).replace(/[\n\t]/g, ""), /[\p{Cc}\u202a-\u202e]/u);
  },
  500,
);

const IMAGES = [
  PNG,
  ...[
    "474946383961020001000000",
    "ffd8ffe000040000ffc0000b0800010002011100",
    "524946460000000057454250565038580a00000000000000010000000000",
  ].map((hex) => Buffer.from(hex, "hex")),
];

Deno.test("the sizes of PNG, GIF, JPEG and WebP", () =>
  assert.deepEqual(IMAGES.map(imageSize), IMAGES.map(() => [2, 1])));

property(
  "a damaged image has a size or none",
  [fc.constantFrom(...IMAGES).chain(damaged)],
  (bytes) => assert.ok(imageSize(bytes)?.every(Number.isInteger) ?? true),
  500,
);
