import assert from "node:assert/strict";
import { stripVTControlCharacters } from "node:util";
import stringWidth from "string-width";
import { CATALOG } from "../../../src/cli/catalog.ts";
import { direct, line, link, noise, PNG } from "../../support/data.ts";
import { NEEDS_TERMINAL, onTerminal } from "../../support/terminal.ts";
import { e2e } from "../../support/world.ts";

function fits(text) {
  for (const row of stripVTControlCharacters(text).split(/[\r\n]/)) assert.ok(stringWidth(row) <= 80, row);
}

e2e("every command has help with examples, in 80 columns", async (w) => {
  assert.match((await w.run("--version")).stdout, /^natsbridge \d+\.\d+\.\d+\n$/);
  const { stdout: main } = await w.run("--help");
  fits(main);
  assert.equal((await w.run([], { code: 2 })).stdout, main);
  for (const name of CATALOG.keys()) {
    const { stdout } = await w.run(`${name} --help`);
    assert.match(stdout, new RegExp(`^Usage: natsbridge ${name} [^]*Examples:\\n  # [^]*natsbridge ${name}`));
    assert.ok(main.includes(`  ${name} `));
    fits(stdout);
  }
  assert.equal((await w.run("help pub")).stdout, (await w.run("pub --help")).stdout);
  const short = await w.run("pub -h");
  assert.match(short.stdout, /Examples:[^]*--jetstream[^]*--file \[[^]*pub --help` shows all/);
  assert.ok(short.lines.length < 50 && !short.stdout.includes("--tlsca"));
  await w.run("stream", { code: 2, said: /add, ls/ });
});

e2e(
  "on a terminal the default is pretty, in colour unless NO_COLOR says, and a wide table fits",
  async (w) => {
    const columns = Array.from({ length: 12 }, (_, n) => `列${n}`);
    await w.shell("natsbridge pub s --no-publish --type table > m", {
      stdin: `${columns}\n${`${columns.map(() => "很长的文字👋".repeat(4))}\n`.repeat(12)}`,
    });
    const coloured = await onTerminal(w, "natsbridge decode m", { NO_COLOR: "" }).exits();
    assert.ok(coloured.stdout.includes("\x1b[1m"));
    assert.match(coloured.stdout, /2 more rows, \d more columns/);
    fits(coloured.stdout);
    assert.ok(!(await onTerminal(w, "natsbridge decode m").exits()).stdout.includes("\x1b"));
  },
  NEEDS_TERMINAL,
);

e2e("a terminal that shows images is sent the picture", async (w) => {
  w.file("m", line([direct("i", PNG, "image")]));
  for (
    const [env, start] of [[{ TERM: "xterm-kitty" }, "\x1b_Ga=T"], [
      { TERM_PROGRAM: "iTerm.app" },
      "\x1b]1337;File=",
    ]]
  ) {
    const { stdout } = await onTerminal(w, "natsbridge decode m", env).exits();
    assert.ok(stdout.includes(start) && stdout.includes(PNG.toString("base64")));
  }
}, NEEDS_TERMINAL);

e2e("a progress bar shows on a terminal, fits it, and is cleared", async (w) => {
  const bytes = noise(2_000_000);
  let body;
  const store = w.http(() =>
    new Response(
      new ReadableStream({
        start: (controller) => (body = controller).enqueue(bytes.subarray(0, 1_000_000)),
      }),
    )
  );
  w.file("m", line([link("测量数据".repeat(9), store.url, bytes)]));
  const decode = onTerminal(w, `natsbridge decode m --out out --format raw --store ${store.url} > /dev/null`);
  await decode.until(() => /↓ 测量.*█+░+ +[45]\d%/.test(decode.stdout));
  body.enqueue(bytes.subarray(1_000_000));
  body.close();
  fits((await decode.exits()).stdout);
  assert.ok(decode.stdout.endsWith("\r\x1b[K"));
}, NEEDS_TERMINAL);

e2e("on a terminal long content is cut, a text file shows, and headers fit", async (w) => {
  await w.serve();
  const subject = `plant.${"long-name.".repeat(9)}end`;
  await w.run("stream add S plant.>");
  const empty = await onTerminal(w, "natsbridge replay 'plant.>'").exits();
  assert.match(empty.stdout, /the stream S has no message on plant\.>/);

  w.file("d.json", JSON.stringify(Array.from({ length: 200 }, (_, n) => ({ n, square: n * n }))));
  w.file("notes.txt", Array.from({ length: 30 }, (_, n) => `note ${n}\n`).join(""));
  const names = "--sender-name laboratory-number-nine --receiver-name operations-centre";
  const pub = `natsbridge pub ${subject} -J ${names} --file d.json --type d.json=dictionary --file notes.txt`;
  assert.match((await onTerminal(w, pub).exits()).stdout, /stored in the stream S as #1/);
  const many = await onTerminal(w, "seq 3 | natsbridge pub plant.a --lines -J").exits();
  assert.match(many.stdout, /3 messages stored in the stream S, the last as #4/);
  assert.equal((await w.run("pub plant.a hi -J")).stderr, "");

  const { stdout } = await onTerminal(w, "natsbridge replay 'plant.>' --count 1").exits();
  fits(stdout);
  assert.match(stdout, /#1\r\n {2}chat from laboratory.* to operations-centre/);
  assert.match(stdout, /… 782 more lines[^]*note 9\r\n {4}… 20 more lines/);
}, NEEDS_TERMINAL);
