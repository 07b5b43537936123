// The names that every NATS client takes for a bucket and a key.
import { subjectProblem } from "../../nats/subject.ts";
import { quote, usage } from "../../common/errors.ts";

/** What a bucket's stream is called, before the bucket's name. */
export const STREAM_PREFIX = "KV_";

/** It leaves room in the name of the Object Store bucket that goes with it. */
const LONGEST_BUCKET = 180;

export function checkBucket(name: string): void {
  if (/^[\w-]+$/.test(name) && name.length <= LONGEST_BUCKET) return;
  throw usage(
    `invalid bucket name ${quote(name)}`,
    `A name is up to ${LONGEST_BUCKET} ASCII letters, digits, - and _.`,
  );
}

/** Throws unless a bucket can hold `key`, whichever client wrote it, or with `wildcards` it is a pattern of keys. */
export function checkKey(key: string, wildcards = false): void {
  // The server parts a subject only at ASCII white space, so a key can hold any other kind.
  const plain = key.replace(/[^!-~ \t\r\n]/gu, "_");
  const problem = !wildcards && plain.split(".").some((token) => token === "*" || token === ">")
    ? "it holds a wildcard"
    : subjectProblem(plain, "subscribe");
  if (problem) throw usage(`invalid key ${quote(key)}: ${problem}`);
}

/** Throws unless `key` is one that every client can read. */
export function checkPortableKey(key: string): void {
  if (/[^\w/=.-]/.test(key)) {
    throw usage(`invalid key ${quote(key)}: it may hold only ASCII letters, digits and - _ / = .`);
  }
  checkKey(key);
}
