// Flags, and the parser of a command line.
import type { Environment } from "../../common/environment.ts";
import { BridgeError, quote, usage } from "../../common/errors.ts";
import { parseDuration, parseSize, parseTime } from "../../common/units.ts";

/** One flag. */
export interface Flag {
  /** Its long name, without the dashes. */
  name: string;
  /** Its one-letter name. */
  short?: string;
  /** What help calls its value. A flag without one is a switch. */
  value?: string;
  /** One sentence. */
  help: string;
  /** The environment variable that is read when the flag is absent. */
  env?: string;
  /** The value when both are absent. */
  default?: string;
  /** The flag and value that this switch is another name for. */
  means?: { name: string; value: string };
  /** True if the short help shows it. */
  common?: boolean;
  /** True if an empty value, which is nearly always an unset variable, is wrong usage and does not count as unset. */
  refusesEmpty?: boolean;
  /** The only values allowed. */
  choices?: readonly string[];
}

/** One thing on the command line: a flag with its value, or an operand, whose name is empty. */
export interface Given {
  /** The flag's long name. */
  name: string;
  /** Its value; empty for a switch. */
  value: string;
}

/** The context that a command runs in. */
export interface LoadedContext {
  name: string;
  /** The keys of its `nats` part. */
  broker: Record<string, unknown>;
  /** The values in natsbridge's own part, by flag. */
  flags: Record<string, string[]>;
}

/** A flag that is not among those that were expected. */
export class UnknownFlag extends BridgeError {
  readonly typed: string;

  constructor(typed: string, hint: string | undefined) {
    super("usage", `unknown flag ${typed.slice(0, 40)}`, { hint });
    this.typed = typed;
  }
}

/** Splits a command line. With `stopAtOperand`, the first operand and all that follows it are operands. */
export function tokenize(argv: readonly string[], flags: readonly Flag[], stopAtOperand = false): Given[] {
  const given: Given[] = [];
  const words = [...argv];
  const take = (flag: Flag | undefined, typed: string, attached: string | undefined): void => {
    if (!flag) throw new UnknownFlag(typed, didYouMean(typed, flags.map(({ name }) => `--${name}`)));
    if (!flag.value && attached !== undefined) throw usage(`--${flag.name} takes no value`);
    const value = flag.value ? attached ?? words.shift() : "";
    if (value === undefined) throw usage(`--${flag.name} needs a value: ${flag.value}`);
    given.push(flag.means ?? { name: flag.name, value });
  };
  while (words.length > 0) {
    const word = words.shift()!;
    // A negative number, or text that starts with a dash and a space, is no flag.
    const isOperand = !/^--?[A-Za-z]/.test(word);
    if (word === "--" || (isOperand && stopAtOperand)) {
      const operands = word === "--" ? words : [word, ...words];
      return given.concat(operands.map((value) => ({ name: "", value })));
    }
    if (isOperand) {
      given.push({ name: "", value: word });
    } else if (word.startsWith("--")) {
      const [typed, attached] = splitOnce(word, "=");
      take(flags.find(({ name }) => `--${name}` === typed), typed, attached);
    } else {
      const flag = flags.find(({ short }) => short === word[1]);
      const rest = word.slice(2);
      take(flag, word.slice(0, 2), flag?.value && rest ? rest.replace(/^=/, "") : undefined);
      if (!flag?.value && rest) words.unshift(`-${rest}`);
    }
  }
  return given;
}

/** The text before the first `separator`, and the text after it if there is one. */
export function splitOnce(text: string, separator: string): [string, string | undefined] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + separator.length)];
}

/** Splits a value such as `KEY=VALUE`, whose `form` is shown if it is not one. */
export function pair(flag: string, value: string, separator: string, form: string): [string, string] {
  const [key, rest] = splitOnce(value, separator);
  if (rest === undefined) throw usage(`--${flag} takes ${form}, not ${quote(value, 40)}`);
  checkUtf8(value, `--${flag}`);
  return [key, rest];
}

/** Throws for an argument that may not be what was typed: the runtime turns bytes that are not UTF-8 into U+FFFD. */
export function checkUtf8(value: string, what: string): void {
  if (!value.includes("\uFFFD")) return;
  throw new BridgeError("data", `${what} holds bytes that are not UTF-8, or U+FFFD, which stands for them`, {
    hint: "Convert it to UTF-8, or send the bytes on stdin or with --file.",
  });
}

/** A parsed command line. A flag's value is its last use, else its variable, else the context's, else its default. */
export class Arguments {
  /** Flags and operands in the order that they were typed. */
  readonly given: readonly Given[];
  /** Set by `loadSetup`, if there is one. */
  context: LoadedContext | undefined;
  /** Set by `loadSetup`: the PEM text of the broker's certificate authority, which the store trusts too. */
  authority: string | undefined;
  #flags: readonly Flag[];
  #env: Environment;

  constructor(argv: readonly string[], flags: readonly Flag[], env: Environment) {
    this.given = tokenize(argv, flags);
    this.#flags = flags;
    this.#env = env;
    // A mistake is reported before anything has been connected to, read or sent.
    for (const flag of flags) this.#check(flag);
  }

  #check({ name, value, choices, refusesEmpty }: Flag): void {
    if (refusesEmpty && this.all(name).some((text) => text.trim() === "")) {
      throw usage(`--${name} is empty`, "Give it a value, or leave it out.");
    }
    if (value === "SIZE") this.size(name);
    if (value === "DURATION") this.duration(name, true);
    if (value === "TIME") this.time(name);
    if (!choices) return;
    const wrong = [...this.all(name), this.text(name)].find((text) => !choices.includes(text!));
    if (wrong === undefined) return;
    throw usage(
      `${this.sourceOf(name)} is one of ${choices.join(", ")}, not ${quote(wrong)}`,
      didYouMean(wrong, choices),
    );
  }

  /** The flag, variable or context that gives a flag its values. It is undefined if none does. */
  #lookUp(name: string): { source: string; values: string[] } | undefined {
    const flag = this.#flags.find((flag) => flag.name === name);
    const typed = this.all(name);
    if (typed.at(-1)) return { source: `--${name}`, values: typed.filter(Boolean) };
    const variable = flag?.env && this.#env(flag.env);
    if (variable) return { source: flag.env!, values: [variable] };
    const saved = flag && this.context?.flags[name];
    if (saved?.length) return { source: `${name} in the context ${this.context!.name}`, values: saved };
  }

  /** Where a flag's value came from, unless it is the default. */
  sourceOf(name: string): string | undefined {
    return this.#lookUp(name)?.source;
  }

  /** The values of a repeatable flag, without its default. */
  texts(name: string): string[] {
    return this.#lookUp(name)?.values ?? [];
  }

  /** Everything that is not a flag. */
  get operands(): string[] {
    return this.all("");
  }

  /** True if the flag was typed. */
  has(name: string): boolean {
    return this.given.some((item) => item.name === name);
  }

  /** True if one of these flags was typed. */
  hasAny(...names: string[]): boolean {
    return names.some((name) => this.has(name));
  }

  /** True if the command has such a flag. */
  takes(name: string): boolean {
    return this.#flags.some((flag) => flag.name === name);
  }

  /** Every value that was typed for a flag. */
  all(name: string): string[] {
    return this.given.filter((item) => item.name === name).map((item) => item.value);
  }

  /** Throws if `name` was typed together with one of `others`. */
  exclude(name: string, ...others: string[]): void {
    const other = this.has(name) && others.find((other) => this.has(other));
    if (other) throw usage(`--${name} and --${other} cannot be used together`);
  }

  /** Throws if one of `dependents` was typed without `name`. */
  require(name: string, ...dependents: string[]): void {
    const dependent = !this.has(name) && dependents.find((dependent) => this.has(dependent));
    if (dependent) throw usage(`--${dependent} needs --${name}`);
  }

  /** A flag's value. Empty counts as unset. */
  text(name: string): string | undefined {
    return this.texts(name).at(-1) ?? this.#flags.find((flag) => flag.name === name)?.default;
  }

  /** A whole number from `least` to `most`. */
  integer(name: string, least = 1, most = Number.MAX_SAFE_INTEGER): number | undefined {
    const range = most === Number.MAX_SAFE_INTEGER ? `from ${least} up` : `from ${least} to ${most}`;
    const parse = (text: string): number | undefined =>
      /^\d+$/.test(text) && +text >= least && +text <= most ? +text : undefined;
    return this.parsed(name, parse, `a whole number ${range}`);
  }

  /** Bytes. */
  size(name: string): number | undefined {
    return this.parsed(name, parseSize, "a size such as 1000000, 1MB or 64MiB");
  }

  /** Milliseconds, of which there must be some unless `zero` allows none. */
  duration(name: string, zero = false): number | undefined {
    const parse = (text: string): number | undefined =>
      zero ? parseDuration(text) : parseDuration(text) || undefined;
    return this.parsed(name, parse, `a duration${zero ? "" : " above zero,"} such as 300ms, 10m or 1d3h`);
  }

  /** Milliseconds since 1970. */
  time(name: string): number | undefined {
    return this.parsed(name, parseTime, "a time such as 2026-01-31T09:00:00Z, 2026-01-31 or 10m");
  }

  /** A flag's value as `parse` reads it. `expected` says what it should have been. */
  parsed<T>(name: string, parse: (text: string) => T | undefined, expected: string): T | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const value = parse(text);
    if (value !== undefined) return value;
    throw usage(`${this.sourceOf(name)} takes ${expected}, not ${quote(text, 40)}`);
  }
}

/** Edits between two words, where swapping neighbours counts as one. */
function distance(a: string, b: string): number {
  const rows = Array.from(
    { length: a.length + 1 },
    (_, i) => Array.from({ length: b.length + 1 }, (_, j) => i + j),
  );
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]
        ? rows[i - 2][j - 2] + 1
        : Infinity;
      const replaced = rows[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1);
      rows[i][j] = Math.min(rows[i - 1][j] + 1, rows[i][j - 1] + 1, replaced, swapped);
    }
  }
  return rows[a.length][b.length];
}

/** `Did you mean …?` for the known word nearest to a mistyped one, or undefined if none is near. */
export function didYouMean(typed: string, known: Iterable<string>): string | undefined {
  const word = typed.slice(0, 40).toLowerCase();
  const letters = word.replace(/^-+/, "").length;
  let best: string | undefined;
  let least = letters > 4 ? 3 : 2;
  for (const candidate of known) {
    // A shortened or lengthened word ranks between one slip and two.
    const related = letters >= 3 && (candidate.startsWith(word) || word.startsWith(candidate));
    const edits = Math.min(distance(word, candidate), related ? 1.5 : Infinity);
    if (edits < least) {
      best = candidate;
      least = edits;
    }
  }
  return best && `Did you mean ${best}?`;
}
