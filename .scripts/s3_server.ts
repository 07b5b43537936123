// Installs three S3 servers into .cache for the interop tests: versitygw, rclone and SeaweedFS.
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { must, ROOT } from "./bundle.ts";
import { condaProgram } from "./conda.ts";

/** Where versitygw, which checks signatures and checksums, is once it has been built. */
export const S3_SERVER: string = join(ROOT, ".cache", "go", "versitygw");

/** Builds it, unless it is there already. */
export async function installS3Server(): Promise<void> {
  if (existsSync(S3_SERVER)) return;
  const env = { GOBIN: dirname(S3_SERVER), CGO_ENABLED: "0" };
  await must("go", ["install", "github.com/versity/versitygw/cmd/versitygw@v1.8.0"], { env });
}

/** Installs rclone, unless it is there already, and gives its path. */
export function installRclone(): Promise<string> {
  return condaProgram("rclone", "1.73.3");
}

/** The same for SeaweedFS. */
export function installSeaweed(): Promise<string> {
  return condaProgram("seaweedfs", "4.18", "weed");
}

if (import.meta.main) {
  await installS3Server();
  await installRclone();
  await installSeaweed();
}
