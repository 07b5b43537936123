// A project that has installed the tarball, served to Chromium.
import { extname } from "node:path";
import { openBrowser } from "./browser.ts";
import { restartableServe } from "./restartable.ts";
import { exists, ROOT } from "./world.ts";

const TYPES = { ".html": "text/html", ".js": "text/javascript" };

async function install(w, packFlags, others) {
  const packing = w.spawn(Deno.execPath(), ["task", "--quiet", "pack", ...packFlags], { cwd: ROOT });
  const { lines: [tarball] } = await packing.exits();
  w.file("site/package.json", "{}");
  const args = ["install", "--no-audit", "--ignore-scripts", "--prefer-offline", tarball, ...others];
  await w.spawn("npm", args, { cwd: w.path("site") }).exits();
}

/** Packs, and installs the result in the folder `site` with these other packages. */
export const installPackage = (w, ...others) => install(w, [], others);

/** The same with the tarball of the library alone. */
export const installLibrary = (w, ...others) => install(w, ["--library"], others);

/** Serves `site` on loopback at an origin that is not a secure context, as `local`, and as a refused `stranger`. */
export async function openSite(w) {
  const files = w.http((request) => {
    const path = w.path("site", new URL(request.url).pathname);
    if (!exists(path)) return new Response(null, { status: 404 });
    return new Response(w.read(path), { headers: { "content-type": TYPES[extname(path)] } });
  });
  const [origin, stranger] = ["site.test", "other.test"].map((host) => files.url.replace("127.0.0.1", host));
  const servers = await restartableServe(w, "--allow-origin", origin, "--allow-origin", files.url);
  const browser = await openBrowser(w, "--host-resolver-rules=MAP *.test 127.0.0.1", "--no-proxy-server");
  const context = await browser.newContext();
  const faults = [];
  context.on("weberror", (error) => faults.push(String(error.error())));
  context.on("dialog", (dialog) => (faults.push("a payload's script ran"), dialog.dismiss()));
  const open = async (path, at = origin) => {
    const page = await context.newPage();
    await page.goto(`${at}/${path}`);
    return page;
  };
  return {
    servers,
    ws: servers.ws,
    store: servers.store,
    local: files.url,
    stranger,
    requests: files.requests,
    context,
    faults,
    open,
  };
}
