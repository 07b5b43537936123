// The `context` commands, which save, list, select and remove set-ups.
import { dirname, resolve } from "node:path";
import { toBytes } from "../../common/bytes.ts";
import { usage } from "../../common/errors.ts";
import {
  contextPath,
  readContext,
  readContextFile,
  selectedContext,
  selectionPath,
} from "../../nats/connect/context.ts";
import { expandPath, readSecret } from "../../nats/secrets.ts";
import { parseServers } from "../../nats/settings.ts";
import { exists } from "../../os/file_io.ts";
import { writeWholeFile } from "../../os/whole_file.ts";
import type { Arguments, Flag } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION, CONTEXT_KEYS } from "../flags/groups/connection.ts";
import { canAsk, confirm } from "../flags/groups/force.ts";
import { STORE } from "../flags/groups/store.ts";
import { IDENTITY } from "../flags/groups/wrapping.ts";
import { contextNames, namesOtherStore, savedFlags, shownServers, shownStore } from "../flags/setup.ts";
import { LISTING, type Listing, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";

const SAVING: FlagGroup = {
  title: "Saving",
  flags: [{ name: "select", common: true, help: "Also select it" }, IDENTITY],
};

/** A group without the flags that a context cannot hold. */
function savable({ title, flags }: FlagGroup): FlagGroup {
  return { title, flags: flags.filter(({ name }) => !["context", "no-context", "one-shot"].includes(name)) };
}

const SETTINGS = [savable(CONNECTION), savable(STORE)];

/** Replaces a file with one that only the user can read. */
async function writePrivate(path: string, text: string, program: Program): Promise<void> {
  await Deno.mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await writeWholeFile(path, toBytes(text), {
    name: () => `${dirname(path)}/.${crypto.randomUUID()}.part`,
    mode: 0o600,
    atExit: (cleanup) => program.atExit(cleanup),
  });
}

/** A connection flag's value in a form that works from any folder. A file that it names must be readable. */
async function forAnyFolder({ name, value }: Flag, text: string, { env }: Program): Promise<string> {
  const scheme = /^file:\/\//i.exec(text)?.[0] ?? "";
  const isPath = scheme !== "" || (value === "FILE" && !/^(?:data:|env:\/\/)/i.test(text));
  if (!isPath) return text;
  await readSecret(text, `--${name}`, env);
  const path = resolve(scheme ? expandPath(text.slice(scheme.length), env) : text);
  if (path.includes("$")) {
    throw usage(`the path of --${name} holds a $, which in a context starts a variable`);
  }
  return value === "FILE" ? path : scheme + path;
}

/** Puts the given settings into the two parts of a context. Every other key stays as it is. */
async function putSettings(
  broker: Record<string, unknown>,
  own: Record<string, unknown>,
  args: Arguments,
  program: Program,
): Promise<void> {
  for (const flag of [...SETTINGS.flatMap(({ flags }) => flags), IDENTITY]) {
    // An empty flag clears its setting.
    const values = args.all(flag.name).at(-1) === "" ? [] : args.texts(flag.name);
    if (values.length === 0 && !args.has(flag.name)) continue;
    const key = CONTEXT_KEYS[flag.name as keyof typeof CONTEXT_KEYS];
    if (flag.name === "tlsfirst") broker.tls_first = true;
    else if (key) broker[key] = await forAnyFolder(flag, values.at(-1) ?? "", program);
    else own[flag.name] = flag.value === "FILE" ? values.map((path) => resolve(path)) : values;
  }
}

/** `natsbridge context save`. */
export const save: Command = {
  operands: "NAME",
  about:
    `Saves the settings that flags and variables give, in files that only you can read. nats uses the broker's part
    too. A context that exists keeps its other settings, and an empty flag clears one.`,
  groups: [SAVING, ...SETTINGS],
  examples: [[
    "Join a team",
    "natsbridge context save lab --select -s tls://bridge.example \\\n" +
    "  --creds lab.creds --store https://bridge.example:8080",
  ]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name] = args.operands;
    const { env } = program;
    const brokerPath = contextPath("nats", name, env);
    const ownPath = contextPath("natsbridge", name, env);
    // Both throw for a mistake, and contact nothing.
    parseServers(args.text("server"));
    readEndpoints(args, program);

    const existing = await readContextFile(brokerPath);
    const broker = existing ?? {};
    // `nats context rm` leaves our part behind, and a new context must not inherit it.
    const own = (existing && await readContextFile(ownPath)) ?? {};
    const clearsStore = args.all("store").at(-1) === "";
    if (clearsStore || namesOtherStore(args, await savedFlags(name, env))) delete own["store-token"];
    await putSettings(broker, own, args, program);
    await writePrivate(ownPath, `${JSON.stringify(own, null, 2)}\n`, program);
    await writePrivate(brokerPath, `${JSON.stringify(broker, null, 2)}\n`, program);
    if (args.has("select")) await writePrivate(selectionPath(env), name, program);
    program.stderr.notice(`saved ${args.has("select") ? "and selected " : ""}the context ${name}`);
  },
};

type ListedContext = { name: string; selected: boolean; server: string; store: string | null };

const CONTEXTS: Listing<ListedContext> = {
  record: (context) => context,
  columns: [
    ["NAME", ({ name, selected }) => selected ? `${name} *` : name],
    ["SERVER", ({ server }) => server],
    ["STORE", ({ store }) => store ?? "-"],
  ],
  none: "there are no contexts",
};

/** `natsbridge context ls`. */
export const ls: Command = {
  operands: "",
  about: "Lists the contexts, with name, selected, server and store.",
  groups: [LISTING],
  examples: [["A star marks the selected one", "natsbridge context ls"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const { env } = program;
    const selected = await selectedContext(env);
    const contexts: ListedContext[] = [];
    for (const name of await contextNames(env)) {
      try {
        const server = shownServers(String((await readContext(name, env)).url ?? ""));
        const store = (await savedFlags(name, env)).store?.at(-1);
        contexts.push({ name, selected: name === selected, server, store: store ? shownStore(store) : null });
      } catch (error) {
        program.fail(error);
      }
    }
    await printList(contexts, CONTEXTS, args.text("format"), program);
  },
};

function noContext(name: string): Error {
  return usage(`no context ${name}`, "See `natsbridge context ls`.");
}

/** `natsbridge context select`. */
export const select: Command = {
  operands: "NAME",
  about: "Chooses the context that natsbridge and nats use without --context.",
  groups: [],
  examples: [["From now on", "natsbridge context select lab"]],
  async run({ operands: [name] }: Arguments, program: Program): Promise<void> {
    if (!await readContextFile(contextPath("nats", name, program.env))) throw noContext(name);
    await writePrivate(selectionPath(program.env), name, program);
  },
};

/** `natsbridge context rm`. */
export const rm: Command = {
  operands: "NAME",
  about: "Removes a context, for nats too. If it was selected, none is.",
  groups: [{
    title: "Confirmation",
    flags: [{ name: "force", short: "f", help: "Do not ask on a terminal" }],
  }],
  examples: [["With its saved secrets", "natsbridge context rm lab"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name] = args.operands;
    const { env } = program;
    const paths = [contextPath("natsbridge", name, env), contextPath("nats", name, env)];
    if (!paths.some(exists)) throw noContext(name);
    if (canAsk() && !args.has("force")) {
      await confirm(`Remove the context ${name}, with its secrets?`, program);
    }
    if (await selectedContext(env) === name) paths.push(selectionPath(env));
    for (const path of paths.filter(exists)) await Deno.remove(path);
  },
};
