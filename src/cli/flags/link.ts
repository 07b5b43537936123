import { quote, usage } from "../../common/errors.ts";
import { percentDecode, redact } from "../../common/urls.ts";
import { traitsOf } from "../../store/stores.ts";
import type { Arguments } from "./arguments.ts";

/** The name that a link ends in. */
export function nameInLink(url: string): string {
  return percentDecode(new URL(url).pathname.split("/").at(-1)!);
}

/** The link that is a command's only operand. */
export function readLink({ operands: [url] }: Arguments): string {
  if (traitsOf(url) && URL.canParse(url)) return url;
  // A password with a bare / or # in it is one way to get here.
  throw usage(
    `${quote(redact(url.replace(/\/\/.*@/s, "//")))} is not a link`,
    "A link starts with http://, https://, nats-obj:// or s3://.",
  );
}
