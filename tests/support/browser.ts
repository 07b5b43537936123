// Chromium from PATH, or from NATSBRIDGE_CHROMIUM, for the length of a test.
import assert from "node:assert/strict";
import { delimiter, join } from "node:path";
import { chromium } from "npm:playwright-core@1.66.1";
import { exists } from "./world.ts";

export async function openBrowser(w, ...flags) {
  const executablePath = Deno.env.get("NATSBRIDGE_CHROMIUM") ??
    w.env.PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(exists);
  assert.ok(executablePath, "chromium is not on PATH");
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    ...flags,
  ];
  const browser = await chromium.launch({
    executablePath,
    args,
    env: { ...Deno.env.toObject(), HOME: w.dir },
  });
  w.defer(() => browser.close());
  return browser;
}
