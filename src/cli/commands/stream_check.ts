import { toBytes } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { checkLinks, type FoundLink } from "../../core/uploads/check.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import { readStreamEndpoints } from "../flags/bucket.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { LISTING } from "../flags/groups/listing.ts";
import { STORE, STORE_ACCESS } from "../flags/groups/store.ts";
import { writeData } from "../output/formats/format.ts";
import { isPretty } from "../output/listing.ts";
import type { Program } from "../process/program.ts";
import { escapeLine } from "../process/terminal.ts";
import { printFields } from "./shared/fields.ts";

const ASKING: FlagGroup = {
  title: "Store",
  flags: [...STORE_ACCESS.flags, ...STORE.flags.filter(({ name }) => name === "allow-link")],
  unused: STORE.unused,
};

/** `natsbridge stream check`. */
export const command: Command = {
  operands: "STREAM",
  about:
    `Asks the store about each link in a stream, without fetching or spending it. It prints each dead link, with seq,
    subject, dataname and url, and then links, linked_bytes, dead, unchecked and first_expiry. A link that is dead,
    or that cannot be asked about, is exit 7.`,
  groups: [LISTING, ASKING, CONNECTION],
  examples: [["Can all of it still be replayed?", "natsbridge stream check HEALTH"]],
  run,
};

function lineOf({ seq, subject, link: { name, url } }: FoundLink, pretty: boolean): string {
  if (pretty) return escapeLine(`dead: ${name} in message ${seq} on ${subject}: ${url}`);
  return JSON.stringify({ seq, subject, dataname: name, url });
}

async function run(args: Arguments, program: Program): Promise<void> {
  const [name] = args.operands;
  checkName(name, "stream");
  const pretty = isPretty(args.text("format"), program);
  const endpoints = readStreamEndpoints(args, program, name);
  const js = new JetStream(await endpoints.broker(), program.stderr);
  const info = await findStream(js, [], name);
  const printDead = (found: FoundLink): void | Promise<void> =>
    writeData(program.stdout, toBytes(`${lineOf(found, pretty)}\n`));
  const { links, bytes, dead, unchecked, firstExpiry } = await checkLinks(
    js,
    info,
    endpoints.stores(),
    printDead,
  );
  const first_expiry = firstExpiry === Infinity ? null : new Date(firstExpiry).toISOString();
  const totals = { stream: name, links, linked_bytes: bytes, dead, unchecked, first_expiry };
  if (pretty) printFields(totals, program);
  else program.stdout.write(`${JSON.stringify(totals)}\n`);
  if (dead > 0) throw new BridgeError("store", `the stream ${name} has ${plural(dead, "dead link")}`);
  if (unchecked > 0) throw new BridgeError("store", `${plural(unchecked, "link")} could not be checked`);
}
