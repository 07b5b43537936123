// Files of age keys. Nothing here loads the cryptography, and no error shows a key.
import { usage } from "../../common/errors.ts";
import { phrase, type Text } from "../../common/phrase.ts";

const RECIPIENT = /^age1[0-9a-z]{58,}$/;
const IDENTITY = /^AGE-SECRET-KEY-(?:PQ-)?1[0-9A-Z]{58}$/;

function keysIn(text: string, source: Text, pattern: RegExp, wanted: string): string[] {
  const lines = text.split("\n").map((line) => line.trim());
  const isKey = (line: string): boolean => line !== "" && !line.startsWith("#");
  const wrong = lines.findIndex((line) => isKey(line) && !pattern.test(line));
  if (wrong >= 0) {
    const place = lines.length > 1 ? phrase`line ${String(wrong + 1)} of ${source}` : source;
    throw usage(phrase`${place} is not ${wanted}`, hintFor(lines[wrong]));
  }
  if (!lines.some(isKey)) throw usage(phrase`${source} holds no key`);
  return lines.filter(isKey);
}

function hintFor(line: string): string | undefined {
  if (IDENTITY.test(line)) return "That is a secret key. Its recipient is on the line `# public key:`.";
  if (RECIPIENT.test(line)) return "That is a recipient, which can only encrypt.";
  if (/^ssh-|OPENSSH/.test(line)) return "SSH keys are not supported.";
  if (/age-encryption\.org|AGE ENCRYPTED/.test(line)) return "Decrypt the file first, with `age -d`.";
  return undefined;
}

/** The public keys in a text, one a line. `source` names the text in an error. */
export function recipientsIn(text: string, source: Text): string[] {
  return keysIn(text, source, RECIPIENT, "an age recipient, which starts with age1");
}

/** The secret keys in a text, as `age-keygen` writes it. */
export function identitiesIn(text: string, source: Text): string[] {
  return keysIn(text, source, IDENTITY, "an age identity, which starts with AGE-SECRET-KEY-");
}
