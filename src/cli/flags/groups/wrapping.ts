import { usage } from "../../../common/errors.ts";
import { fileProblem, printable } from "../../../nats/secrets.ts";
import { markedEncoding } from "../../../payload/text.ts";
import { identitiesIn, recipientsIn } from "../../../payload/wrapping/keys.ts";
import type { Wrapping } from "../../../payload/wrapping/wrap.ts";
import type { Arguments, Flag } from "../arguments.ts";
import type { FlagGroup } from "../command.ts";

/** What is done to payloads before they travel. */
export const WRAPPING: FlagGroup = {
  title: "Compression and encryption",
  flags: [
    { name: "compress", common: true, help: "Send each payload in Zstandard, unless it would hardly shrink" },
    {
      name: "encrypt-to",
      value: "RECIPIENT",
      refusesEmpty: true,
      common: true,
      help: "Encrypt each payload with age, for this age1… key or a file of them; repeatable",
    },
  ],
};

export const ALLOW_CLEARTEXT: Flag = {
  name: "allow-cleartext",
  help: "Send the result of an encrypted message even without --encrypt-to",
};

export const IDENTITY: Flag = {
  name: "identity",
  value: "FILE",
  env: "NATSBRIDGE_IDENTITY",
  help: "Open what was encrypted to the age keys in this file; repeatable",
};

function readKeyFile(flag: string, path: string): { text: string; source: string } {
  const source = `the --${flag} file ${printable(path)}`;
  try {
    const bytes = Deno.readFileSync(path);
    // PowerShell's `>` writes UTF-16, and Notepad may add a byte-order mark.
    const decoder = new TextDecoder(markedEncoding(bytes)?.encoding);
    return { text: decoder.decode(bytes), source };
  } catch (cause) {
    const hint = /^AGE-SECRET-KEY/i.test(path) ? "It takes a file, and not the key itself." : undefined;
    throw usage(`cannot read ${source}: ${fileProblem(cause)}`, hint);
  }
}

function readRecipients(given: string): string[] {
  if (/^(?:age1\w+|AGE-SECRET-KEY-.*|ssh-\S+ .*)$/.test(given)) return recipientsIn(given, "--encrypt-to");
  const { text, source } = readKeyFile("encrypt-to", given);
  return recipientsIn(text, source);
}

export function readWrapping(args: Arguments): Wrapping | undefined {
  args.exclude("compress", "plain", "envelopes");
  args.exclude("encrypt-to", "plain", "envelopes", "retained");
  const recipients = [...new Set(args.all("encrypt-to").flatMap(readRecipients))];
  const compress = args.has("compress");
  return compress || recipients.length > 0 ? { compress, recipients } : undefined;
}

export function readIdentities(args: Arguments): string[] {
  const typed = args.all("identity").filter(Boolean);
  const paths = typed.length > 0 ? typed : args.texts("identity");
  return paths.flatMap((path) => {
    const { text, source } = readKeyFile("identity", path);
    return identitiesIn(text, source);
  });
}
