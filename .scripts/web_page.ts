// The page of `--format web`, as one data file beside the command's bundle.
import { dirname, join } from "node:path";

const ROOT = dirname(import.meta.dirname!);
const SOURCE = join(ROOT, "src/dashboard/page");

/** What `deno` prints when it is run on the page's entry point. */
async function denoOnPage(...args: string[]): Promise<string> {
  const { success, stdout } = await new Deno.Command(Deno.execPath(), {
    args: [...args, "--quiet", "--frozen-lockfile", join(SOURCE, "main.ts")],
    cwd: ROOT,
    stderr: "inherit",
  }).output();
  if (!success) throw new Error(`deno ${args[0]} failed on the web page`);
  return new TextDecoder().decode(stdout);
}

/** Writes `web_page.json` into `folder`. */
export async function bundleWebPage(folder: string): Promise<void> {
  const script = await denoOnPage("bundle", "--platform=browser");
  const packages: { name: string; localPath: string }[] = Object.values(
    JSON.parse(await denoOnPage("info", "--json")).npmPackages,
  );
  const uplot = packages.find(({ name }) => name === "uplot")!.localPath;
  const plotter = (path: string): string => Deno.readTextFileSync(join(uplot, path));
  const own = (name: string): string => Deno.readTextFileSync(join(SOURCE, name));
  await Deno.writeTextFile(
    join(folder, "web_page.json"),
    JSON.stringify({
      html: own("index.html"),
      css: [plotter("dist/uPlot.min.css"), own("layout.css"), own("cards.css")].join("\n"),
      js: `/*! uPlot\n${plotter("LICENSE")}*/\n${script}`,
    }),
  );
}
