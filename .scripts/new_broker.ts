// Builds the newest nats-server that is supported into .cache, for the interop tests.
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { must, ROOT } from "./bundle.ts";

/** The release that is built. */
export const NEW_VERSION = "2.15.0";

/** Where the program is once it has been built. */
export const NEW_BROKER: string = join(ROOT, ".cache", `nats-server-${NEW_VERSION}`, "nats-server");

if (import.meta.main && !existsSync(NEW_BROKER)) {
  const env = { GOBIN: dirname(NEW_BROKER), CGO_ENABLED: "0" };
  await must("go", ["install", `github.com/nats-io/nats-server/v2@v${NEW_VERSION}`], { env });
}
