// What docs/architecture.md says of the code.
import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { dirname, join } from "node:path";

const ROOT = join(import.meta.dirname, "..");
const SRC = join(ROOT, "src");
const PAGE = Deno.readTextFileSync(join(ROOT, "docs", "architecture.md"));

/** The folders of the page's table, from the top down, below the entry points. */
const FOLDERS = [...PAGE.matchAll(/^\| `([a-z/]+\/)` +\|/gm)].map(([, folder]) => folder);
const LAYERS = ["main.ts", "mod.ts", "compat.ts", ...FOLDERS];

const paths = globSync("**/*.ts", { cwd: SRC }).map((path) => path.replaceAll("\\", "/"));
const files = new Map(paths.map((path) => [path, Deno.readTextFileSync(join(SRC, path))]));

/** A file's layer is the innermost folder that is listed. */
const layerOf = (path) => LAYERS.findLastIndex((layer) => path.startsWith(layer));
const statementsOf = (path) => files.get(path).replace(/\/\*\*[^]*?\*\/|(?<=^|\s)\/\/ .*/g, "");
const outside = (...places) => paths.filter((path) => !places.some((place) => path.startsWith(place)));
const BELOW_CLI = outside("main.ts", "cli/");

/** Imports of every kind: of values, of types, and lazy ones. */
function importsOf(path) {
  const found = files.get(path).matchAll(/(?:from |import |import\(\s*)"(\.[^"]+\.ts)"/g);
  return [...found].map(([, target]) => join(dirname(path), target).replaceAll("\\", "/"));
}

/** Fails with every place in these files that matches. */
function assertNowhere(pattern, within) {
  const found = within.flatMap((path) =>
    [...statementsOf(path).matchAll(new RegExp(pattern, "g"))].map(([text]) => `${path}: ${text}`)
  );
  assert.deepEqual(found, []);
}

Deno.test("the page lists every folder, and imports point down its list", () => {
  assert.ok(paths.length > 100);
  assert.deepEqual(paths.filter((path) => layerOf(path) < 0), []);
  assert.deepEqual(LAYERS.filter((layer) => !paths.some((path) => path.startsWith(layer))), []);
  const upward = paths.flatMap((path) =>
    importsOf(path).filter((target) => layerOf(target) < layerOf(path)).map((target) => `${path} → ${target}`)
  );
  assert.deepEqual(upward, []);
});

Deno.test("no imports run in a circle", () => {
  const clear = new Set();
  const visit = (path, trail) => {
    assert.ok(!trail.includes(path), [...trail.slice(trail.indexOf(path)), path].join(" → "));
    if (clear.has(path)) return;
    for (const target of importsOf(path)) visit(target, [...trail, path]);
    clear.add(path);
  };
  for (const path of paths) visit(path, []);
});

Deno.test("every file that the page names exists", () => {
  const named = [...PAGE.matchAll(/`([a-z_]+\/[a-z_/0-9]+\.ts)`/g)].map(([, path]) => path);
  assert.ok(named.length > 10);
  assert.deepEqual(named.filter((path) => !files.has(path) && !path.startsWith("tests/")), []);
});

Deno.test("flags stop at the command", () => {
  assertNowhere(/\bArguments\b/, outside("cli/run.ts", "cli/commands/", "cli/flags/"));
});

Deno.test("below the command line, an option is data and never a flag's text", () => {
  // The exceptions are the command lines of other programs: nats-server, Deno and tar.
  assertNowhere(
    /(?<![\w-])(?<!args: \[")--[a-z][a-z-]+/,
    BELOW_CLI.filter((path) => !/\/page\/|^os\/(?:watchdog|platform)/.test(path)),
  );
});

Deno.test("only the command line touches arguments, the environment, stdio or the exit code", () => {
  assertNowhere(/\b(?:Deno|process)\.(?:args|argv|env|stdin|stdout|stderr|exit)\b/, BELOW_CLI);
  // The library's warnings and log_trace have this one way out.
  assertNowhere(/(?<!\/)\bconsole\./, BELOW_CLI.filter((path) => path !== "library/console.ts"));
});

Deno.test("consume alone settles a lease, and no handler has a loop of its own over a source", () => {
  assertNowhere(/lease\??!?\.(?:ack|fail)\(/, outside("core/consume.ts"));
  assertNowhere(/for await \(const \w+ of [\w.#]*source\(/, outside("core/", "archive/", "jetstream/"));
});

Deno.test("a store's folder is entered only from the place where the stores are listed", () => {
  const entries = outside("store/stores.ts", "server/").flatMap((path) =>
    importsOf(path)
      .filter((target) => /^store\/(?:plik|object|s3)\//.test(target) && dirname(target) !== dirname(path))
      .map((target) => `${path} → ${target}`)
  );
  assert.deepEqual(entries, []);
});

Deno.test("every branch on the platform or the runtime is in os/", () => {
  assertNowhere(/\bDeno\.build\b|\bIN_BROWSER\b|\bprocess\.platform\b|"Deno" in\b/, outside("os/"));
});

Deno.test("one adapter reaches into the NATS client, and one file makes foreign calls", () => {
  assertNowhere(/nats-core\/internal|nats-transport\/lib|\b_(?:msg|rdata)\b/, outside("nats/adapter/"));
  assertNowhere(/\bDeno\.dlopen\b/, outside("os/libc.ts"));
});

Deno.test("the envelope does no I/O", () => {
  assertNowhere(/Deno\.|fetch\(|await /, paths.filter((path) => path.startsWith("envelope/")));
});

Deno.test("a statement declares or assigns one thing", () => {
  assertNowhere(/\[[^\]\n]*\] = \[(?!\.\.\.)(?<=\n *(?:const |let )?\[.*)/, paths);
});
