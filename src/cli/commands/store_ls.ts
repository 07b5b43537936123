import { formatSize } from "../../common/units.ts";
import type { ListedUpload } from "../../store/store.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { LISTING } from "../flags/groups/listing.ts";
import { STORE_ACCESS } from "../flags/groups/store.ts";
import { type Listing, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";

/** `natsbridge store ls`. */
export const command: Command = {
  operands: "",
  about:
    `Lists the uploads in --store, with url, name, size, created and expires. Links are secrets, so serve wants
    the operator's token, which its own user's commands find by themselves.`,
  groups: [LISTING, STORE_ACCESS, CONNECTION],
  examples: [["The bytes in all", "natsbridge store ls | jq -n '[inputs.size] | add'"]],
  run,
};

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

async function run(args: Arguments, program: Program): Promise<void> {
  await printList(readEndpoints(args, program).stores().list(), UPLOADS, args.text("format"), program);
}
