import { BridgeError } from "../common/errors.ts";
import { NON_FINITE, tooDeep } from "../common/json.ts";
import { LIMITS } from "../common/limits.ts";

type State =
  | "value" // after a colon, after a comma in an array, or at the start
  | "first value" // after [
  | "key" // after a comma in an object
  | "first key" // after {
  | "colon"
  | "end of value"
  | "string"
  | "escape"
  | "unicode"
  | "word";

const WORD = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;

/** Checks that a stream is one JSON value, in constant memory. It leaves UTF-8 to `Utf8Check`. */
export class JsonCheck {
  #state: State = "value";
  #open: string[] = [];
  #inKey = false;
  #hexLeft = 0;
  #word = "";
  #line = 1;
  #takesNonFinite: boolean;

  /** With `takesNonFinite`, Python's bare NaN and Infinity are values too. */
  constructor({ takesNonFinite = false }: { takesNonFinite?: boolean } = {}) {
    this.#takesNonFinite = takesNonFinite;
  }

  /** Adds a chunk. Throws at the first byte that JSON does not allow. */
  push(chunk: Uint8Array): void {
    for (let i = 0; i < chunk.length; i++) {
      const byte = chunk[i];
      if (this.#state === "string" && byte >= 0x20 && byte !== 0x22 && byte !== 0x5c) continue;
      this.#step(String.fromCharCode(byte));
    }
  }

  /** Throws unless the value is complete. */
  end(): void {
    if (this.#state === "word") this.#endWord();
    if (this.#state !== "end of value" || this.#open.length > 0) this.#fail("it ends too early");
  }

  #step(char: string): void {
    switch (this.#state) {
      case "string":
        if (char === "\\") this.#state = "escape";
        else if (char === '"') this.#state = this.#inKey ? "colon" : "end of value";
        else this.#fail("a string holds a control character, or lacks its closing quote");
        return;
      case "escape":
        if (!'"\\/bfnrtu'.includes(char)) this.#fail("a backslash starts no valid escape");
        this.#state = char === "u" ? "unicode" : "string";
        this.#hexLeft = 4;
        return;
      case "unicode":
        if (!/[0-9a-f]/i.test(char)) this.#fail("\\u needs four hex digits");
        this.#hexLeft--;
        if (this.#hexLeft === 0) this.#state = "string";
        return;
      case "word":
        if (char > " " && !'{}[],:"'.includes(char)) return this.#extendWord(char);
        this.#endWord();
    }
    if (char === "\n") this.#line++;
    else if (char !== " " && char !== "\t" && char !== "\r") this.#structure(char);
  }

  #structure(char: string): void {
    const state = this.#state;
    const closer = this.#open.at(-1);
    const wantsKey = state === "key" || state === "first key";
    const wantsValue = state === "value" || state === "first value";
    if (char === closer && (state === "end of value" || state === "first key" || state === "first value")) {
      this.#open.pop();
      this.#state = "end of value";
    } else if (char === "," && state === "end of value" && closer) {
      this.#state = closer === "}" ? "key" : "value";
    } else if (char === ":" && state === "colon") this.#state = "value";
    else if (char === '"' && (wantsKey || wantsValue)) {
      this.#state = "string";
      this.#inKey = wantsKey;
    } else if ((char === "{" || char === "[") && wantsValue) {
      this.#open.push(char === "{" ? "}" : "]");
      if (this.#open.length > LIMITS.jsonDepth) throw tooDeep();
      this.#state = char === "{" ? "first key" : "first value";
    } else if (wantsValue && /[\w-]/.test(char)) {
      this.#state = "word";
      this.#word = char;
    } else this.#fail(`unexpected ${char < "\x80" ? JSON.stringify(char) : "character outside a string"}`);
  }

  #extendWord(char: string): void {
    this.#word += char;
    if (this.#word.length < 64) return;
    // A run of digits is as valid at any length, so a long one need not be kept.
    this.#word = this.#word.replace(/(\d\d)\d+/g, "$1");
    if (this.#word.length > 32) this.#endWord();
  }

  #endWord(): void {
    const isValue = WORD.test(this.#word) || (this.#takesNonFinite && NON_FINITE.test(this.#word));
    if (!isValue) this.#fail(`${JSON.stringify(this.#word)} is not a JSON value`);
    this.#state = "end of value";
  }

  #fail(problem: string): never {
    throw new BridgeError(
      "data",
      `invalid JSON${this.#line > 1 ? ` on line ${this.#line}` : ""}: ${problem}`,
    );
  }
}
