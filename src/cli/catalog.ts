import type { Catalog, CatalogEntry } from "./flags/command.ts";

type CatalogLine = [name: string, summary: string, load: CatalogEntry["load"]];

// A run loads only the file of its own command.
const pub = () => import("./commands/pub.ts");
const sub = () => import("./commands/sub.ts");
const request = () => import("./commands/request.ts");
const reply = () => import("./commands/reply.ts");
const replay = () => import("./commands/replay.ts");
const serve = () => import("./commands/serve.ts");
const keygen = () => import("./commands/keygen.ts");
const decode = () => import("./commands/decode.ts");
const redrive = () => import("./commands/redrive.ts");
const completion = () => import("./commands/completion.ts");
const context = () => import("./commands/context.ts");
const status = () => import("./commands/status.ts");
const kv = () => import("./commands/kv.ts");
const durable = () => import("./commands/durable.ts");
const stream = () => import("./commands/stream.ts");
const streamRemoval = () => import("./commands/stream_removal.ts");
const streamArchive = () => import("./commands/stream_archive.ts");
const store = () => import("./commands/store.ts");
const links = () => import("./commands/links.ts");
const tunnel = () => import("./commands/tunnel.ts");

/** The commands, as `--help` groups them. */
const GROUPS: Record<string, CatalogLine[]> = {
  "Commands": [
    ["pub", "Send a message", async () => (await pub()).command],
    ["sub", "Receive messages", async () => (await sub()).command],
    ["request", "Send a message and wait for the answer", async () => (await request()).command],
    ["reply", "Answer requests", async () => (await reply()).command],
    ["replay", "Read a stream's history, or work through it", async () => (await replay()).command],
    ["serve", "Run a broker and a file server", async () => (await serve()).command],
  ],
  "Files and links": [
    ["upload", "Store files and print their links", async () => (await links()).upload],
    ["download", "Fetch a link", async () => (await links()).download],
    ["delete", "Remove an upload", async () => (await links()).deleteLink],
    ["store ls", "List the uploads in a store", async () => (await store()).ls],
    ["store prune", "Delete the uploads that no message names", async () => (await store()).pruneStore],
    ["keygen", "Make a key for encryption", async () => (await keygen()).command],
    ["decode", "Read envelopes from a file", async () => (await decode()).command],
  ],
  "Streams": [
    ["stream add", "Make a stream, so that messages are kept", async () => (await stream()).add],
    ["stream ls", "List the streams", async () => (await stream()).ls],
    ["stream info", "Show a stream's contents, limits and durables", async () => (await stream()).show],
    ["stream check", "Find a stream's dead links", async () => (await stream()).check],
    ["stream purge", "Remove a stream's messages", async () => (await streamRemoval()).purge],
    ["stream rm", "Remove a stream", async () => (await streamRemoval()).rm],
    [
      "stream export",
      "Save a stream and its linked payloads",
      async () => (await streamArchive()).exportStream,
    ],
    ["stream import", "Restore a stream from an archive", async () => (await streamArchive()).importStream],
  ],
  "Workers": [
    ["durable ls", "List the durables, and how far behind they are", async () => (await durable()).ls],
    [
      "durable info",
      "Show a durable's settings, oldest job and last errors",
      async () => (await durable()).info,
    ],
    ["durable reset", "Have a durable start again", async () => (await durable()).reset],
    ["durable rm", "Remove a durable", async () => (await durable()).rm],
    ["redrive", "Send dead letters back to their subjects", async () => (await redrive()).command],
  ],
  "Key-value": [
    ["kv put", "Set a key to a value of any size and type", async () => (await kv()).put],
    ["kv get", "Read a key's value", async () => (await kv()).get],
    ["kv watch", "Read the current values, and then every change", async () => (await kv()).watchKeys],
    ["kv ls", "List the buckets, or a bucket's keys", async () => (await kv()).ls],
    ["kv rm", "Remove a key", async () => (await kv()).rm],
  ],
  "Tunnel": [
    ["tunnel expose", "Offer a TCP address through the broker", async () => (await tunnel()).exposeAddress],
    ["tunnel connect", "Reach an exposed address", async () => (await tunnel()).connect],
  ],
  "Set-up": [
    ["context save", "Save the broker's and the store's settings", async () => (await context()).save],
    ["context ls", "List the contexts", async () => (await context()).ls],
    ["context select", "Choose the context that commands use", async () => (await context()).select],
    ["context rm", "Remove a context", async () => (await context()).rm],
    ["status", "Show the settings, and try the broker and the store", async () => (await status()).command],
    [
      "completion",
      "Print a shell's completion script",
      async () => (await completion()).completionOf(CATALOG),
    ],
  ],
};

/** Every command, by name. */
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
  ["context list", "context ls"],
  ["context add", "context save"],
]);
