import { BridgeError } from "../../common/errors.ts";
import type { Store } from "../store.ts";

/** The error for a link that is left to HTTP, and is not for it. */
export function notHttp(): BridgeError {
  return new BridgeError("store", "the link names no valid bucket");
}

/** Reads any HTTP link as it is. */
export const ANY_HTTP: Pick<Store, "open" | "checkAlive"> = {
  async open(link, range) {
    if (!/^https?:/i.test(link.url)) throw notHttp();
    const { openHttp } = await import("./download.ts");
    return openHttp(link, range);
  },

  async checkAlive(link) {
    if (!/^https?:/i.test(link.url)) throw notHttp();
    const { headHttp } = await import("./download.ts");
    await headHttp(link);
  },
};
