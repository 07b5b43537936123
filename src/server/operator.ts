// The operator's token of a `serve` that was given none, and the way in which its user's commands find it.
// It is new at each start, so a note that a killed server left gives nothing away to whoever takes its port.
import { dirname, join } from "node:path";
import type { Environment } from "../common/environment.ts";
import { parseObject } from "../common/json.ts";
import { isLoopback } from "../common/urls.ts";
import { userDataFolder } from "../os/platform.ts";
import { removeQuietly } from "../os/whole_file.ts";
import type { Operator } from "../store/settings.ts";
import { writeDataFile } from "./data_folder.ts";

const FILE = "operator.json";

/** The file that names the data folder of this user's `serve` on a port. */
function notePath(port: string, env: Environment): string {
  return join(userDataFolder(env), "natsbridge", "serving", port || "default");
}

function readText(path: string): string {
  try {
    return Deno.readTextFileSync(path);
  } catch {
    return "";
  }
}

/** Deletes the token that an earlier run left in a data folder. */
export function removeOperator(data: string): void {
  removeQuietly(join(data, FILE));
}

/** Writes the token and its address into the data folder. */
export function writeOperator(data: string, operator: Operator): Promise<void> {
  return writeDataFile(join(data, FILE), `${JSON.stringify(operator)}\n`);
}

/** Notes for the user's commands where that folder is, and gives the function that removes the note. */
export async function noteDataFolder(data: string, { url }: Operator, env: Environment): Promise<() => void> {
  const path = notePath(new URL(url).port, env);
  try {
    await Deno.mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeDataFile(path, data);
  } catch {
    // A service's user may have no home. Its commands are then given the token.
  }
  return () => {
    if (readText(path) === data) removeQuietly(path);
  };
}

/** The token of this user's `serve`, if `store` is its loopback address. */
export function findOperator(store: string, env: Environment): Operator | undefined {
  const { protocol, hostname, port, pathname } = new URL(store);
  const data = isLoopback(hostname) && pathname === "/" ? readText(notePath(port, env)) : "";
  const { url, token } = parseObject(data && readText(join(data, FILE))) ?? {};
  if (typeof url !== "string" || typeof token !== "string" || !URL.canParse(url)) return undefined;
  const noted = new URL(url);
  if (noted.protocol !== protocol || noted.port !== port) return undefined;
  if (noted.hostname === hostname) return { url, token };
  if (hostname !== "localhost" || !isLoopback(noted.hostname)) return undefined;
  // The name may lead to another loopback address, where somebody else listens. Only a certificate rules that out.
  return { url: protocol === "https:" ? store : url, token };
}
