// What to say of a flag that a command does not take. This is loaded only for that error.
import { type Catalog, flagsOf } from "./command.ts";
import { didYouMean } from "./arguments.ts";

const HISTORY = "`natsbridge replay SUBJECT` reads what a stream has kept";

/** Flags of `nats`, `curl` and `mosquitto_sub`, each alone or after the one command that it is meant for. */
const FOREIGN: ReadonlyMap<string, string> = new Map([
  ["sub --all", `${HISTORY}, all of it by default; --follow then stays live.`],
  ["sub --last", `${HISTORY}, and takes --last N.`],
  ["sub --since", `${HISTORY}, and takes --since.`],
  ["sub --start-sequence", `${HISTORY}, and takes --from-seq.`],
  ["sub --terminate-at-end", `${HISTORY}, and stops at its end.`],
  ["sub --new", "sub gets only new messages already."],
  ["replay --all", "replay starts at the first message by default."],
  ["replay --new", "Use --since 0s --follow."],
  ["replay --start-sequence", "Use --from-seq."],
  ["replay --terminate-at-end", "replay stops at the end, unless --follow is given."],
  ["pub --count", "To send many messages, give a line each: seq 10 | natsbridge pub SUBJECT --lines"],
  ["pub --reply", "Use --reply-to."],
  ["pub --sleep", "Use --rate."],
  ["pub --send-on", "Use --lines."],
  ["pub --raw", "--plain sends the bytes with no envelope."],
  ["pub --retain", "A stream keeps messages for later readers: see `natsbridge stream add` and -J."],
  ["request --reply-timeout", "Use --timeout."],
  ["--command", "Use --exec."],
  ["--translate", "Use --exec."],
  ["--dump", "Use --out DIR."],
  ["--output", "Use -o or --out."],
  ["--continue-at", "Use -C alone: it finds the place by itself."],
  ["--cacert", "Use --tlsca for the broker, or --store-ca for the store."],
  ["--insecure", "Certificates are always checked. Name their authority with --tlsca or --store-ca."],
  ["--silent", "Use --quiet."],
  ["--trace", "Use --verbose."],
  ["--json", "Use --format json for output, or --dict NAME=JSON to send it."],
  ["--force-stdin", "Stdin is the payload when no other is given."],
  ["--no-templates", "Text is always sent as it is."],
  ["--headers-only", "Use --no-fetch, and pipe the output to `jq .headers`."],
  ["--subjects-only", "Use --no-fetch, and pipe the output to `jq -r .subject`."],
]);

async function flagsByCommand(catalog: Catalog): Promise<Map<string, string[]>> {
  const flags = new Map<string, string[]>();
  for (const [name, { load }] of catalog) {
    const command = await load();
    flags.set(name, flagsOf(command).map((flag) => `--${flag.name}`));
  }
  return flags;
}

/** The hint for the flag `typed`, which the command `name` does not take. */
export async function pointerFor(typed: string, name: string, catalog: Catalog): Promise<string | undefined> {
  const foreign = FOREIGN.get(`${name} ${typed}`) ?? FOREIGN.get(typed);
  const flags = await flagsByCommand(catalog);
  const own = flags.get(name)!;
  const advised = /^Use (?:-\w or )?(--[\w-]+)/.exec(foreign ?? "")?.[1];
  if (foreign && (!advised || own.includes(advised))) return foreign;
  const owners = [...flags].filter(([, known]) => known.includes(typed)).map(([owner]) => owner);
  if (owners.length === 0) return didYouMean(typed, own);
  const listed = `${owners.slice(0, 4).join(", ")}${owners.length > 4 ? " and others" : ""}`;
  return `${typed} belongs to ${listed}. See \`natsbridge ${name} --help\`.`;
}
