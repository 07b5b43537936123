import type { FlagGroup } from "../command.ts";

/** For the commands that list things. */
export const LISTING: FlagGroup = {
  title: "Listing",
  flags: [{
    name: "format",
    value: "FORMAT",
    choices: ["pretty", "json"],
    common: true,
    help: "The output, by default pretty on a terminal and json elsewhere",
  }],
};
