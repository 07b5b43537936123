import type { Wrapping } from "../../../payload/wrapping/wrap.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup } from "../flag.ts";

/** What is done to payloads before they travel. */
export const WRAPPING: FlagGroup = {
  title: "Wrapping",
  flags: [
    { name: "compress", help: "Send each payload in Zstandard, unless it would hardly shrink" },
  ],
};

export function readWrapping(args: Arguments): Wrapping | undefined {
  args.exclude("compress", "plain", "envelopes");
  return args.has("compress") ? { compress: true } : undefined;
}
