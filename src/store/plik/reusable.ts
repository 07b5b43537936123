import { basicLogin, loginOf, withoutLogin } from "../address.ts";
import { http } from "../http/http.ts";
import type { GuardedLink } from "../store.ts";

/**
 * Asks a Plik server, once, whether a file can be fetched many times. HEAD spends no link, and both Plik and `serve`
 * forbid storing the answer for one that is one-shot.
 */
export async function isReusable({ url, headersFor, transfer }: GuardedLink): Promise<boolean> {
  const headers = { ...headersFor(url), ...basicLogin(loginOf(url)) };
  const response = await http(withoutLogin(url), { method: "HEAD", headers }, transfer);
  await response.text();
  return response.status === 200 && !/no-store|no-cache/i.test(response.headers.get("cache-control") ?? "");
}
