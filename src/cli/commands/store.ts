// The `store` commands, and `--delete-uploads`, with which a stream's uploads go when its messages do.
import type { StreamInfo } from "@nats-io/jetstream";
import type { Reporter } from "../../common/reporter.ts";
import { formatSize, plural } from "../../common/units.ts";
import type { Candidate } from "../../core/uploads/candidates.ts";
import { type Freed, freeUploadsOf, type Plan, prune } from "../../core/uploads/prune.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import type { Stretch } from "../../jetstream/reading/stream_reader.ts";
import type { ListedUpload } from "../../store/store.ts";
import type { Stores } from "../../store/stores.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORCE, readForce, refuseEmpty } from "../flags/groups/force.ts";
import { STORE_ACCESS } from "../flags/groups/store.ts";
import { LISTING, type Listing, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";

/** For the commands that remove messages. */
export const DELETE_UPLOADS: FlagGroup = {
  title: "Uploads",
  flags: [
    {
      name: "delete-uploads",
      common: true,
      help: "First delete the messages' uploads in --store, unless another message names them",
    },
    ...STORE_ACCESS.flags,
  ],
  unused: STORE_ACCESS.unused,
};

export function readDeleteUploads(args: Arguments): boolean {
  args.require("delete-uploads", ...STORE_ACCESS.flags.map(({ name }) => name));
  refuseEmpty(args, "store");
  return args.has("delete-uploads");
}

/** What a person should know before agreeing to a deletion. */
const OTHER_BROKERS =
  "Copies of the messages on other brokers cannot be seen, and would lose their payloads.";

/** A plan's count and bytes: "3 uploads (4.5 MB)". */
function amountOf({ uploads, bytes, unmeasured }: Plan): string {
  return `${plural(uploads, "upload")} (${unmeasured > 0 ? "at least " : ""}${formatSize(bytes)})`;
}

function reportFreed({ deleted, gone }: Freed, reporter: Reporter): void {
  reporter.notice(`${plural(deleted, "upload")} deleted${gone > 0 ? `, and ${gone} had gone already` : ""}`);
}

/** Deletes the uploads of the messages in `removed`, once `confirm` has had a yes to `question` and to that. */
export async function deleteUploads(
  js: JetStream,
  stores: Stores,
  info: StreamInfo,
  removed: Stretch,
  question: string,
  confirm: (question: string) => Promise<void>,
): Promise<void> {
  const freed = await freeUploadsOf(js, stores, info, removed, async (plan, elsewhere) => {
    js.reporter.notice(`${plural(plan.uploads, "upload")} will be deleted from ${await stores.homeName()}`);
    if (plan.named > 0) {
      js.reporter.notice(`${plural(plan.named, "upload")} will stay, for the messages that stay`);
    }
    if (elsewhere > 0) js.reporter.warn(`${plural(elsewhere, "link")} to other stores will be left alone`);
    await confirm(`${OTHER_BROKERS} ${question}, and delete ${amountOf(plan)}?`);
    return true;
  });
  reportFreed(freed!, js.reporter);
}

const localTime = (time: string): string => new Date(time).toLocaleString("sv");

const UPLOADS: Listing<ListedUpload> = {
  record: ({ url, name, size, created, expires }) => ({ url, name, size, created, expires }),
  columns: [
    ["CREATED", ({ created }) => localTime(created)],
    ["EXPIRES", ({ expires }) => expires ? localTime(expires) : "never"],
    ["SIZE", ({ size }) => formatSize(size), "right"],
    ["URL", ({ url }) => url],
  ],
  // A link that is cut short is of no use.
  width: 4096,
  none: "the store has no uploads",
};

/** `natsbridge store ls`. */
export const ls: Command = {
  operands: "",
  about:
    `Lists the uploads in --store, with url, name, size, created and expires. Links are secrets, so serve wants
    the operator's token, which its own user's commands find by themselves.`,
  groups: [LISTING, STORE_ACCESS, CONNECTION],
  examples: [["The bytes in all", "natsbridge store ls | jq -n '[inputs.size] | add'"]],
  async run(args: Arguments, program: Program): Promise<void> {
    await printList(readEndpoints(args, program).stores().list(), UPLOADS, args.text("format"), program);
  },
};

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

const UNNAMED: Listing<Candidate> = {
  record: ({ url, size }) => ({ url, size: size ?? null }),
  columns: [
    ["SIZE", ({ size }) => size === undefined ? "?" : formatSize(size), "right"],
    ["URL", ({ url }) => url],
  ],
  // A link that is cut short is of no use.
  width: 4096,
};

/** `natsbridge store prune`. */
export const pruneStore: Command = {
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
  async run(args: Arguments, program: Program): Promise<void> {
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
  },
};
