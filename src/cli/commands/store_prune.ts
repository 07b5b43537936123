import { prune } from "../../core/uploads/prune.ts";
import type { Candidate } from "../../core/uploads/candidates.ts";
import { formatSize } from "../../common/units.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORCE, readForce, refuseEmpty } from "../flags/groups/force.ts";
import { LISTING } from "../flags/groups/listing.ts";
import { STORE_ACCESS } from "../flags/groups/store.ts";
import { type Listing, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";
import { amountOf, OTHER_BROKERS, reportFreed } from "./shared/delete_uploads.ts";

const DAY = 86_400_000;

const PRUNING: FlagGroup = {
  title: "Pruning",
  flags: [
    {
      name: "older-than",
      value: "DURATION",
      common: true,
      help: "Spare younger uploads, whose message may be on its way; 1d if unset",
    },
    { name: "dry-run", common: true, help: "List the uploads with url and size, and delete nothing" },
  ],
};

/** `natsbridge store prune`. */
export const command: Command = {
  operands: "[STREAM...]",
  about:
    `Deletes the uploads that were made for these streams, or for any of the account's, and that no message in any
    of its streams or buckets names. It looks in --store and in each bucket's own Object Store. If a stream cannot
    be read, nothing is deleted.`,
  groups: [PRUNING, FORCE, LISTING, STORE_ACCESS, CONNECTION],
  examples: [
    ["See what would go", "natsbridge store prune --dry-run"],
    ["From a timer", "natsbridge store prune --force"],
  ],
  run,
};

const UNNAMED: Listing<Candidate> = {
  record: ({ url, size }) => ({ url, size: size ?? null }),
  columns: [
    ["SIZE", ({ size }) => size === undefined ? "?" : formatSize(size), "right"],
    ["URL", ({ url }) => url],
  ],
  // A link that is cut short is of no use.
  width: 4096,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const streams = args.operands;
  for (const name of streams) checkName(name, "stream");
  refuseEmpty(args, "store", "older-than");
  const olderThan = args.duration("older-than", true) ?? DAY;
  const confirm = args.has("dry-run") ? undefined : readForce(args, program);
  const endpoints = readEndpoints(args, program);
  const js = new JetStream(await endpoints.broker(), program.stderr);
  const freed = await prune(js, endpoints, { streams, olderThan }, async (plan, uploads) => {
    program.stderr.notice(`${amountOf(plan)} ${confirm ? "will" : "would"} be deleted`);
    if (!confirm) await printList(uploads, UNNAMED, args.text("format"), program);
    if (!confirm || plan.uploads === 0) return false;
    await confirm(`${OTHER_BROKERS} Delete ${amountOf(plan)}?`);
    return true;
  });
  if (freed) reportFreed(freed, program.stderr);
}
