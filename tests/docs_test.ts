import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { dirname, join } from "node:path";
import { manual, MANUAL_PATH } from "../.scripts/manual.ts";
import { exists, ROOT } from "./support/world.ts";

Deno.test("docs/commands.md is what `deno task manual` writes", async () => {
  assert.equal(Deno.readTextFileSync(MANUAL_PATH), await manual());
});

Deno.test("every link between the pages leads somewhere", () => {
  for (const page of globSync(["README.md", "docs/**/*.md"], { cwd: ROOT })) {
    for (
      const [, path, anchor] of Deno.readTextFileSync(join(ROOT, page)).matchAll(
        /\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g,
      )
    ) {
      const target = path ? join(ROOT, dirname(page), path) : join(ROOT, page);
      assert.ok(exists(target), `${page} links to ${path}`);
      if (anchor) {
        assert.match(
          Deno.readTextFileSync(target),
          new RegExp(`^#+ ${anchor.replaceAll("-", ",?[- ]")}$`, "mi"),
          `${page}: #${anchor}`,
        );
      }
    }
  }
});
