// The page of `--format web`, open in Chromium.
import { openBrowser } from "./browser.ts";
import { restartableServe } from "./restartable.ts";
import { listenOnWeb } from "./web_page.ts";

export async function dashboard(w, command = "sub >", device = {}) {
  const servers = await restartableServe(w);
  const web = await listenOnWeb(w, command);
  const context = await (await openBrowser(w)).newContext(device);
  const page = await context.newPage();
  const faults = [];
  context.on("weberror", (error) => faults.push(String(error.error())));
  context.on("dialog", (dialog) => (faults.push("a payload's script ran"), dialog.dismiss()));
  page.on("console", (line) => line.type() === "error" && faults.push(line.text()));
  await page.goto(web.url.href);
  const see = (text, on = page) => on.locator("main").getByText(text).first().waitFor();
  const holds = (condition) => w.until(() => page.evaluate(condition), String(condition));
  /** Waits until an element's text matches. */
  const reads = (selector, pattern) => page.locator(selector, { hasText: pattern }).first().waitFor();
  return { servers, web, context, page, faults, see, holds, reads };
}

export async function download(page, action) {
  return (await Promise.all([page.waitForEvent("download"), action()]))[0];
}

/** The text of the file that an action downloads. */
export async function saved(page, action) {
  return Deno.readTextFileSync(await (await download(page, action)).path());
}
