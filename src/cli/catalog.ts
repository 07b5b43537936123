import type { Catalog, CatalogEntry } from "./flags/command.ts";

type Line = [name: string, summary: string, load: CatalogEntry["load"]];

/** The commands, as `--help` groups them. */
const GROUPS: Record<string, Line[]> = {
  "Commands": [
    ["pub", "Send a message", () => import("./commands/pub.ts")],
    ["sub", "Receive messages", () => import("./commands/sub.ts")],
    ["request", "Send a message and wait for the answer", () => import("./commands/request.ts")],
    ["reply", "Answer requests", () => import("./commands/reply.ts")],
    ["replay", "Read a stream's history, or work through it", () => import("./commands/replay.ts")],
    ["serve", "Run a broker and a file server", () => import("./commands/serve.ts")],
  ],
  "Files and links": [
    ["upload", "Store files and print their links", () => import("./commands/upload.ts")],
    ["download", "Fetch a link", () => import("./commands/download.ts")],
    ["delete", "Remove an upload", () => import("./commands/delete.ts")],
    ["store ls", "List the uploads in a store", () => import("./commands/store_ls.ts")],
    ["store prune", "Delete the uploads that no message names", () => import("./commands/store_prune.ts")],
    ["keygen", "Make a key for encryption", () => import("./commands/keygen.ts")],
    ["decode", "Read envelopes from a file", () => import("./commands/decode.ts")],
  ],
  "Streams": [
    ["stream add", "Make a stream, so that messages are kept", () => import("./commands/stream_add.ts")],
    ["stream ls", "List the streams", () => import("./commands/stream_ls.ts")],
    [
      "stream info",
      "Show a stream's contents, limits and durables",
      () => import("./commands/stream_info.ts"),
    ],
    ["stream check", "Find a stream's dead links", () => import("./commands/stream_check.ts")],
    ["stream purge", "Remove a stream's messages", () => import("./commands/stream_purge.ts")],
    ["stream rm", "Remove a stream", () => import("./commands/stream_rm.ts")],
    ["stream export", "Save a stream and its linked payloads", () => import("./commands/stream_export.ts")],
    ["stream import", "Restore a stream from an archive", () => import("./commands/stream_import.ts")],
  ],
  "Workers": [
    [
      "durable ls",
      "List the durables, and how far behind they are",
      () => import("./commands/durable_ls.ts"),
    ],
    [
      "durable info",
      "Show a durable's settings, oldest job and last errors",
      () => import("./commands/durable_info.ts"),
    ],
    ["durable reset", "Have a durable start again", () => import("./commands/durable_reset.ts")],
    ["durable rm", "Remove a durable", () => import("./commands/durable_rm.ts")],
    ["redrive", "Send dead letters back to their subjects", () => import("./commands/redrive.ts")],
  ],
  "Key-value": [
    ["kv put", "Set a key to a value of any size and type", () => import("./commands/kv_put.ts")],
    ["kv get", "Read a key's value", () => import("./commands/kv_get.ts")],
    ["kv watch", "Read the current values, and then every change", () => import("./commands/kv_watch.ts")],
    ["kv ls", "List the buckets, or a bucket's keys", () => import("./commands/kv_ls.ts")],
    ["kv rm", "Remove a key", () => import("./commands/kv_rm.ts")],
  ],
  "Tunnel": [
    ["tunnel expose", "Offer a TCP address through the broker", () => import("./commands/tunnel_expose.ts")],
    ["tunnel connect", "Reach an exposed address", () => import("./commands/tunnel_connect.ts")],
  ],
  "Shell": [
    ["completion", "Print a shell's completion script", async () => ({
      command: (await import("./commands/completion.ts")).completionOf(CATALOG),
    })],
  ],
};

/** A run loads only the command that it needs. */
export const CATALOG: Catalog = new Map(
  Object.entries(GROUPS).flatMap(([group, lines]) =>
    lines.map(([name, summary, load]) => [name, { group, summary, load }])
  ),
);

/** Other tools' names for the commands. */
export const ALIASES: ReadonlyMap<string, string> = new Map([
  ["publish", "pub"],
  ["subscribe", "sub"],
  ["req", "request"],
  ["stream list", "stream ls"],
  ["durable list", "durable ls"],
  ["store list", "store ls"],
  ["kv list", "kv ls"],
]);
