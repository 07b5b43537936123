import type { Command } from "./command.ts";

/** A command that has not been loaded. */
export interface CatalogEntry {
  /** Its line in the list of commands. */
  summary: string;
  /** Loads it. A run loads only the one that it needs. */
  load(): Promise<{ command: Command }>;
}

/** Every command, by name. A name of two words is a subcommand. */
export const CATALOG: ReadonlyMap<string, CatalogEntry> = new Map([
  ["pub", { summary: "Send a message", load: () => import("./commands/pub.ts") }],
  ["sub", { summary: "Receive messages", load: () => import("./commands/sub.ts") }],
  ["decode", { summary: "Read envelopes from a file", load: () => import("./commands/decode.ts") }],
  ["upload", { summary: "Store files and print their links", load: () => import("./commands/upload.ts") }],
  ["download", { summary: "Fetch a link", load: () => import("./commands/download.ts") }],
  ["serve", { summary: "Run a broker and a file server", load: () => import("./commands/serve.ts") }],
]);
