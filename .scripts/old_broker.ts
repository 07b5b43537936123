// Unpacks Debian 12's nats-server, which is too old for JetStream commands, into .cache for the interop tests.
// The package is not installed, since that would start it as a service.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { must, remove, ROOT } from "./bundle.ts";

/** The release that Debian 12 has. */
export const OLD_VERSION = "2.9.10";

const FOLDER = join(ROOT, ".cache", `nats-server-${OLD_VERSION}`);

/** Where the program is once it has been unpacked. */
export const OLD_BROKER: string = join(FOLDER, "nats-server");

async function unpack(): Promise<void> {
  const cwd = join(FOLDER, "package");
  await remove(FOLDER);
  await Deno.mkdir(cwd, { recursive: true });
  const download = (): Promise<void> =>
    must("apt-get", ["download", "-qq", `nats-server=${OLD_VERSION}-*`], { cwd });
  // A new machine has no package lists yet.
  await download().catch(() => must("apt-get", ["update", "-qq"]).then(download));
  const [{ name }] = Deno.readDirSync(cwd);
  await must("dpkg-deb", ["-x", name, "."], { cwd });
  await Deno.rename(join(cwd, "usr", "sbin", "nats-server"), OLD_BROKER);
  await remove(cwd);
}

if (import.meta.main && !existsSync(OLD_BROKER)) await unpack();
