import { LinkPolicy } from "../link_policy.ts";
import { configOf, downloadOrigins } from "./links.ts";
import type { PlikServer } from "./address.ts";
import type { Transfer } from "../store.ts";

/** Milliseconds for which the server's answer is reused, so that a flood of foreign links is no flood of requests. */
const REMEMBERED = 10_000;

/** Knows the download origins of a named server, which it asks only when a link leads elsewhere. */
export class DownloadOrigins {
  #server: PlikServer;
  #transfer: Transfer;
  #known = new LinkPolicy([]);
  #asking: Promise<void> | undefined;
  #staleAt = 0;

  /** The server's credentials go to itself, never to a download origin. */
  constructor(server: PlikServer, transfer: Transfer) {
    this.#server = server;
    this.#transfer = transfer;
  }

  /** True if the server has its files fetched at this URL's origin. */
  async include(url: string): Promise<boolean> {
    if (this.#known.allows(url)) return true;
    if (performance.now() >= this.#staleAt) this.#asking = this.#ask();
    await this.#asking;
    return this.#known.allows(url);
  }

  async #ask(): Promise<void> {
    this.#staleAt = Infinity;
    try {
      const config = await configOf(this.#server, this.#transfer);
      if (config) this.#known = new LinkPolicy(downloadOrigins(config));
    } finally {
      this.#staleAt = performance.now() + REMEMBERED;
    }
  }
}
