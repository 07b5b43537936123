import { join } from "node:path";
import { BridgeError } from "../../common/errors.ts";
import { uuid } from "../../common/uuid.ts";
import { writeDataFile } from "../data_folder.ts";

/** The name of a data folder's JetStream domain, which is chosen the first time that it is needed. */
export async function domainOf(data: string): Promise<string> {
  const path = join(data, "domain");
  const kept = await Deno.readTextFile(path).catch((error) => {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  });
  if (kept === undefined) {
    const domain = `edge-${uuid().slice(0, 8)}`;
    await writeDataFile(path, `${domain}\n`);
    return domain;
  }
  if (/^[\w-]{1,64}$/.test(kept.trim())) return kept.trim();
  throw new BridgeError("other", `${path} must hold a name of up to 64 letters, digits, - and _`);
}
