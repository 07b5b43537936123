import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { toBytes } from "../common/bytes.ts";
import { BridgeError, hintOf, messageOf } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { syncFolder } from "../os/file_io.ts";
import { writeWholeFile } from "../os/whole_file.ts";

/** The layout that docs/stores.md describes. A change to it needs a new number, and a migration from this one. */
const FORMAT = 1;
const PARTS = ["files", "incoming", "jetstream"];

/** Makes the folder of `serve` if it is new, and keeps other servers out of it until the result is disposed of. */
export async function openDataFolder(path: string): Promise<Disposable> {
  let lock: Deno.FsFile | undefined;
  try {
    await Deno.mkdir(path, { recursive: true, mode: 0o700 });
    lock = await Deno.open(join(path, "natsbridge.lock"), { create: true, write: true });
    if (!await lock.tryLock(true)) {
      throw new BridgeError("other", "another `natsbridge serve` is using it", {
        hint: phrase`Give this one its own ${option("data")}.`,
      });
    }
    await checkFormat(path);
    for (const part of PARTS) await Deno.mkdir(join(path, part), { recursive: true, mode: 0o700 });
    await syncFolder(path);
    return lock;
  } catch (cause) {
    lock?.close();
    const message = phrase`cannot use the data folder ${path}: ${messageOf(cause)}`;
    throw new BridgeError("other", message, { cause, hint: hintOf(cause) });
  }
}

async function checkFormat(path: string): Promise<void> {
  const marker = join(path, "format.json");
  const entries = (await Array.fromAsync(Deno.readDir(path))).map(({ name }) => name);
  if (!entries.includes("format.json")) {
    // The server deletes from these folders, so it must never adopt somebody else's.
    const taken = PARTS.find((part) => entries.includes(part));
    if (taken) {
      throw new BridgeError("other", `it holds ${taken}/ but no format.json`, {
        hint: "Use an empty folder.",
      });
    }
    return await writeDataFile(marker, `${JSON.stringify({ format: FORMAT })}\n`);
  }
  const { format } = JSON.parse(await Deno.readTextFile(marker));
  if (format === FORMAT) return;
  throw new BridgeError("other", `it has format version ${format}, and this release reads ${FORMAT}`, {
    hint: phrase`Upgrade natsbridge, or use another ${option("data")}.`,
  });
}

/** Writes a small file of the data folder, so that a crash leaves the old content or the new. */
export function writeDataFile(path: string, text: string): Promise<void> {
  return writeWholeFile(path, toBytes(text), { name: () => `${path}.new`, overwrite: true, mode: 0o600 });
}

/** True if `bytes` more can be written to a data folder. */
export async function hasSpace(data: string, bytes: number): Promise<boolean> {
  // `incoming` is emptied at each start, should this process be killed here.
  const path = join(data, "incoming", "room");
  try {
    // Random, since a file system may compress zeros to nothing.
    await Deno.writeFile(path, randomBytes(bytes), { mode: 0o600 });
    using file = await Deno.open(path, { write: true });
    await file.sync();
    return true;
  } catch {
    return false;
  } finally {
    await Deno.remove(path).catch(() => {});
  }
}
