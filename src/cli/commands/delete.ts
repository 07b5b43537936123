import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { DOWNLOADS_NOTHING, STORE, unusedByStore, UPLOADS_NOTHING } from "../flags/groups/store.ts";
import { readLink } from "../flags/link.ts";
import type { Program } from "../process/program.ts";

const DELETING: FlagGroup = {
  title: "Deleting",
  flags: [{
    name: "delete-token",
    value: "TOKEN",
    help: "The delete_token that upload --format json printed; not needed with the operator's token",
  }],
};

/** `natsbridge delete`. */
export const command: Command = {
  operands: "URL",
  about: "Removes an upload from its store, so that its link stops working. It fails if there is none.",
  groups: [DELETING, STORE, CONNECTION],
  unused: [UPLOADS_NOTHING, DOWNLOADS_NOTHING, ...unusedByStore(({ operands }) => operands[0])],
  examples: [[
    "Take back an upload",
    'natsbridge delete "$link" --delete-token "$token"',
  ]],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const url = readLink(args);
  await readEndpoints(args, program).stores().delete(url, args.text("delete-token"));
}
