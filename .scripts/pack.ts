// `deno task pack`: an npm tarball in dist/ with the command and the typed library. It brings Deno as a dependency.
// With --library it has the library alone, and no dependency.
import { join } from "node:path";
import { VERSION } from "../src/common/version.ts";
import { bundleCommand, must, remove, ROOT } from "./bundle.ts";
import { writeLauncher } from "./launcher.ts";
import { bundleLibrary, EXPORTS } from "./library.ts";
import { notices } from "./notices.ts";
import { HOST, LINUX_X64 } from "./targets.ts";

if (Deno.args.some((arg) => arg !== "--library")) {
  console.error("Usage: deno task pack [--library]");
  Deno.exit(2);
}
const withCommand = Deno.args.length === 0;
const dist = join(ROOT, "dist");
await Deno.mkdir(dist, { recursive: true });
const folder = await Deno.makeTempDir({ dir: dist, prefix: "package-" });
await bundleLibrary(folder);
await Deno.writeTextFile(join(folder, "NOTICES.txt"), notices());
if (withCommand) {
  // A tarball is often made on a laptop, and installed on a server.
  await bundleCommand(join(folder, "cli"), [HOST, LINUX_X64]);
  // npm puts a dependency inside the package or beside it. The binary is run directly, which saves starting Node.
  await writeLauncher(
    join(folder, "natsbridge"),
    `main=$here/cli/main.js
for deno in "$here"/node_modules/deno/deno "$here"/node_modules/@deno/*/deno "$here"/../deno/deno "$here"/../@deno/*/deno deno; do
  [ -x "$deno" ] && break
done`,
  );
}
for (const name of ["README.md", "LICENSE"]) await Deno.copyFile(join(ROOT, name), join(folder, name));
await Deno.mkdir(join(folder, "examples"));
for (const name of ["chat.html", "peer.jl", "peer.py"]) {
  await Deno.copyFile(join(ROOT, "docs", "examples", name), join(folder, "examples", name));
}
await Deno.writeTextFile(
  join(folder, "package.json"),
  JSON.stringify(
    {
      name: "natsbridge",
      version: VERSION,
      description: "Sends text, JSON, tables, media and files of any size over NATS",
      license: "MIT",
      type: "module",
      ...withCommand && { bin: { natsbridge: "natsbridge" }, dependencies: { deno: Deno.version.deno } },
      exports: EXPORTS,
      engines: { node: ">=20.16" },
      // Received tables are made from the project's own copy. Any version may be installed: an old one is not used.
      peerDependencies: { "apache-arrow": "*" },
      peerDependenciesMeta: { "apache-arrow": { optional: true } },
    },
    null,
    2,
  ),
);
await must("npm", ["pack", "--silent"], { cwd: folder, stdout: "null" });
const tarball = join(dist, `natsbridge${withCommand ? "" : "-library"}-${VERSION}.tgz`);
await Deno.rename(join(folder, `natsbridge-${VERSION}.tgz`), tarball);
await remove(folder);
console.log(tarball);
