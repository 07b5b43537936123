// The words that stand for a missing value.
import { toBytes } from "../../../common/bytes.ts";
import type { Block } from "../../input/block.ts";

/** A few words, looked up by a cell's bytes. */
export class Words {
  #byFirstByte: [word: string, bytes: Uint8Array][][] = [];

  /** Takes the words. An empty one matches nothing. */
  constructor(words: Iterable<string>) {
    for (const word of words) {
      if (!word) continue;
      const bytes = toBytes(word);
      this.#byFirstByte[bytes[0]] ??= [];
      this.#byFirstByte[bytes[0]].push([word, bytes]);
    }
  }

  /** The word that a cell holds, if it is one of these. */
  find(bytes: Uint8Array, start: number, end: number): string | undefined {
    const entries = start < end && this.#byFirstByte[bytes[start]];
    if (!entries) return undefined;
    for (let index = 0; index < entries.length; index++) {
      const entry = entries[index];
      const own = entry[1];
      if (own.length !== end - start) continue;
      let at = 1;
      while (at < own.length && own[at] === bytes[start + at]) at++;
      if (at === own.length) return entry[0];
    }
    return undefined;
  }

  /** Makes null each cell of a column that holds one of the words. */
  erase({ bytes, rows, width, bounds }: Block, column: number): void {
    for (let at = 2 * column; column < width && at < 2 * rows * width; at += 2 * width) {
      if (bounds[at] >= 0 && this.find(bytes, bounds[at], bounds[at + 1])) bounds[at] = -1;
    }
  }
}

/** Missing, unless the column holds floats, among which it is a value. */
export const NOT_A_NUMBER: readonly string[] = ["NaN", "nan"];

/** What R, pandas, databases and spreadsheets in several languages write for a missing value. */
export const MISSING: readonly string[] = [
  ..."NA <NA> N/A n/a NaT None NULL null Null (null) [NULL] \\N".split(" "),
  ..."#N/A #NA #NV #N/D #N/B #I/T #Н/Д #SAKNAS! #PUUTTUU! #YOK".split(" "),
  ...NOT_A_NUMBER,
];

/** What may be a missing value, or may mean something else: zero, a failed formula, an answer. */
export const MAYBE_MISSING: readonly string[] = [
  ..."- -- – — . .. ? na n.a. N.A. none NONE nil missing".split(" "),
  ..."#DIV/0! #VALUE! #REF! #NAME? #NUM! #NULL! #WERT! #VALEUR! #¡DIV/0!".split(" "),
];

/** Both kinds. */
export const MARKERS: Words = new Words([...MISSING, ...MAYBE_MISSING]);
