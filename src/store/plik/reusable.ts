import { basicLogin, loginOf } from "../address.ts";
import { withoutLogin } from "../http/download.ts";
import { http } from "../http/http.ts";
import type { Transfer } from "../store.ts";

/**
 * Asks a Plik server, once, whether a file can be fetched many times. HEAD spends no link, and both Plik and `serve`
 * forbid storing the answer for one that is one-shot.
 */
export async function outlivesDownload(
  url: string,
  credentials: Record<string, string>,
  transfer: Transfer,
): Promise<boolean> {
  const headers = { ...credentials, ...basicLogin(loginOf(url)) };
  const response = await http(withoutLogin(url), { method: "HEAD", headers }, transfer);
  await response.text();
  return response.status === 200 && !/no-store|no-cache/i.test(response.headers.get("cache-control") ?? "");
}
