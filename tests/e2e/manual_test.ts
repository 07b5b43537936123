// The shell examples of the manual's pages, each page's in order, as they stand.
import assert from "node:assert/strict";
import { noise } from "../support/data.ts";
import { e2e, ROOT } from "../support/world.ts";

const has = (line) => new Deno.Command("sh", { args: ["-c", line] }).outputSync().success;

/** What each page's examples print, and what they need besides Node. */
const PAGES = {
  "README.md": [/inbox\/data[^]*HELLO[^]*data\/a.txt\n[^]*"revision":1/],
  "docs/edge.md": [/21.5\n$/, "curl --version | grep -q mqtt"],
  "docs/folders.md": [/^checked a.txt\n[^]*"copy\/a.txt"[^]*\nthe same\n$/],
  "docs/key-value.md": [/\ndebug\n.*current\/model.bin.*\nlog.level changed\nmodel changed\n$/],
  "docs/output.md": [/^Results are in\nid,name[^]*inbox\/data[^]*RESULTS ARE IN$/, "command -v jq"],
  "docs/reliability.md": [/^exit 5\n$/],
  "docs/requests.md": [/^1\n2\n3\nexit 3\n$/],
  "docs/stores.md": [/"name":"model.bin","size":2000000/],
  "docs/streams.md": [/a.png\n *5\n.*"resizers"[^]*exit 8\n.*"failed":1.*\n(.*"jobs.resize".*\n){2}/],
  "docs/tables.md": [/celsius\n20.0\n21.0\n$/],
};

for (const [page, [prints, needs]] of Object.entries(PAGES)) {
  e2e(`the examples in ${page}`, async (w) => {
    await w.serve("--data", "served");
    for (const name of ["model.bin", "scan.tif"]) w.file(name, noise(2_000_000));
    w.file("data/a.txt", "a");
    w.file("run.csv", w.read(`${ROOT}/docs/examples/data/run.csv`));
    const blocks = [...w.text(`${ROOT}/${page}`).matchAll(/```sh\n(.*?)```/gs)].map(([, block]) => block);
    const script = blocks.filter((block) => !block.startsWith("npx")).join("")
      // A user types the next line only after a listener has started.
      .replace(
        /^(natsbridge (?:sub|reply) .*--count 1) & .*/gm,
        "$1 --ready-file ready & until [ -e ready ]; do sleep 0.1; done; rm ready",
      );
    assert.match((await w.shell(`set -e\n${script}`)).stdout, prints);
  }, { ignore: needs !== undefined && !has(needs) });
}
