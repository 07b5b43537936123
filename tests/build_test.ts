import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./support/world.ts";

Deno.test("no script builds with --minify", () => {
  const inFolders = [".scripts", ".ci", ".github"].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(ROOT, folder, name))
  );
  const files = [join(ROOT, "deno.json"), ...inFolders].filter((path) => Deno.statSync(path).isFile);
  const holding = (pattern) => files.filter((path) => pattern.test(Deno.readTextFileSync(path)));
  assert.notDeepEqual(holding(/\["bundle"/), [], "the scripts that bundle are not among these files");
  assert.deepEqual(holding(/\bminify\b/), []);
});
