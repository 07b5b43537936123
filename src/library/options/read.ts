// The library's options: the values that each takes, and the one spelling that the code reads.
import { quote, usage } from "../../common/errors.ts";
import { option } from "../../common/phrase.ts";
import { parseTime } from "../../common/units.ts";
import { TEXT_FIELDS } from "../../envelope/types.ts";
import { identitiesIn, recipientsIn } from "../../payload/wrapping/keys.ts";
import { MOST_PARALLEL } from "../../store/traffic.ts";
import { warnOnce } from "../console.ts";
import { forLibrary } from "../errors.ts";

/** What one option takes. */
interface Rule {
  /** The right values, in words that follow "must be". */
  wanted: string;
  accepts(value: unknown): boolean;
  /** Turns another form of a right value into the one that the code reads. */
  convert?(value: unknown): unknown;
}

const isText = (value: unknown): value is string => typeof value === "string";
const isPositive = (value: unknown): boolean => typeof value === "number" && value > 0;
const isRecord = (value: unknown): boolean => typeof value === "object" && !(Symbol.iterator in value!);

function oneOf(...words: unknown[]): Rule {
  return { wanted: words.join(" or "), accepts: (value) => words.includes(value) };
}

function amount(unit: string): Rule {
  return { wanted: `a number of ${unit} from 0 up`, accepts: (value) => value === 0 || isPositive(value) };
}

function positive(unit: string): Rule {
  return { wanted: `a number above 0, in ${unit}`, accepts: isPositive };
}

function count(least: number): Rule {
  return {
    wanted: `a whole number from ${least} up`,
    accepts: (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= least),
  };
}

function between(least: number, most = Number.MAX_SAFE_INTEGER): Rule {
  return {
    wanted: `a whole number from ${least} ${most === Number.MAX_SAFE_INTEGER ? "up" : `to ${most}`}`,
    accepts: (value) => Number.isInteger(value) && (value as number) >= least && (value as number) <= most,
  };
}

function withMethod(wanted: string, method: string): Rule {
  return { wanted, accepts: (value) => typeof Object(value)[method] === "function" };
}

/** One text of keys or several, as a list of single keys. */
function keys(name: string, keysIn: typeof recipientsIn): Rule {
  const isKeys = (value: unknown): value is string[] =>
    Array.isArray(value) && value.length > 0 && value.every(isText);
  return {
    wanted: "a string of age keys, or an array of them that is not empty",
    accepts: isKeys,
    convert(value: unknown): unknown {
      const texts = [value].flat();
      return isKeys(texts) ? texts.flatMap((text) => keysIn(text, forLibrary(option(name)))) : value;
    },
  };
}

const TEXT: Rule = { wanted: "a string", accepts: isText };
/** An empty one is nearly always an unset variable. */
const NAME: Rule = {
  wanted: "a string that is not empty",
  accepts: (value) => isText(value) && value !== "",
};
const ADDRESS: Rule = { ...TEXT, convert: (value) => value instanceof URL ? value.href : value };
const FUNCTION: Rule = { wanted: "a function", accepts: (value) => typeof value === "function" };
const OBJECT: Rule = { wanted: "an object", accepts: isRecord };
const SWITCH = oneOf(true, false);
const TIME: Rule = {
  wanted: 'a Date, milliseconds since 1970, an ISO 8601 time, or how long ago, such as "10m"',
  accepts: Number.isFinite,
  convert(value: unknown): unknown {
    if (isText(value)) return parseTime(value);
    return value instanceof Date ? value.getTime() : value;
  },
};

/** Every option, by its snake_case name. */
const RULES: Readonly<Record<string, Rule>> = {
  ...Object.fromEntries(TEXT_FIELDS.filter((name) => name !== "send_to").map((name) => [name, TEXT])),
  timestamp: { ...TEXT, convert: (value) => value instanceof Date ? value.toJSON() : value },
  metadata: OBJECT,
  headers: { wanted: "an object", accepts: (value) => typeof value === "object" },
  dialect: oneOf("snake", "camel"),
  is_publish: SWITCH,
  broker_url: ADDRESS,
  nats_connection: withMethod("a nats.js connection", "publish"),
  timeout: positive("milliseconds"),
  signal: withMethod("an AbortSignal", "throwIfAborted"),
  on_trace: FUNCTION,
  fileserver_url: ADDRESS,
  fileserver_token: TEXT,
  fileserver_ca: {
    wanted: "the text of a PEM certificate",
    accepts: (value) => isText(value) && value.includes("-----BEGIN CERTIFICATE-----"),
  },
  fileserver_upload_handler: FUNCTION,
  fileserver_download_handler: FUNCTION,
  aws: OBJECT,
  max_retries: count(0),
  base_delay: amount("milliseconds"),
  max_delay: amount("milliseconds"),
  size_threshold: amount("bytes"),
  ttl: {
    wanted: 'a number above 0, in milliseconds, or "never"',
    accepts: (value) => value === "never" || isPositive(value),
  },
  one_shot: SWITCH,
  allow_links: {
    wanted: "an array of origins",
    accepts: (value) => Array.isArray(value) && value.every(isText),
  },
  max_size: amount("bytes"),
  tables: oneOf("arrow", "rows"),
  queue: TEXT,
  max_pending: positive("bytes"),
  on_error: FUNCTION,
  concurrency: count(1),
  on_status: FUNCTION,
  wait: amount("milliseconds"),
  parallel: between(1, MOST_PARALLEL),
  compress: SWITCH,
  encrypt_to: keys("encrypt-to", recipientsIn),
  identity: keys("identity", identitiesIn),
  allow_cleartext: SWITCH,
  jetstream: SWITCH,
  stream: TEXT,
  since: TIME,
  until: TIME,
  from_seq: between(1),
  last: between(1),
  last_per_subject: SWITCH,
  follow: SWITCH,
  durable: NAME,
  max_deliver: count(1),
  dead_letter: NAME,
  ack_wait: positive("milliseconds"),
  to: NAME,
  consume: SWITCH,
  history: between(1, 64),
  use_fileserver: SWITCH,
  revision: between(0),
  expires: positive("milliseconds"),
};

/** A snake_case name in camelCase. */
export type CamelCase<Name> = Name extends `${infer Head}_${infer Rest}`
  ? `${Head}${Capitalize<CamelCase<Rest>>}`
  : Name;

/** Options in snake_case or camelCase. `natsUrl` is another name for `broker_url`. */
export type EitherCase<Options> =
  & Options
  & { [Name in keyof Options as CamelCase<Name>]?: Options[Name] }
  & { natsUrl?: string };

const fold = (name: string): string => name.replaceAll("_", "").toLowerCase();

/** Every option by its folded name. Programs pass one object to all the functions. */
const NAMES = new Map(Object.keys(RULES).map((name) => [fold(name), name])).set("natsurl", "broker_url");

/** Options in snake_case, checked. One that is null counts as left out, and an unknown one is warned of. */
export function readOptions<Options>(given: EitherCase<Options> | undefined): Options {
  if (typeof (given ?? {}) !== "object") throw usage("options must be an object");
  const options: Record<string, unknown> = {};
  for (const key in given) {
    const name = NAMES.get(fold(key));
    const raw = (given as Record<string, unknown>)[key];
    if (!name) warnOnce(`the option ${quote(key)} is unknown, and is ignored`);
    if (!name || raw === undefined || raw === null) continue;
    const { wanted, accepts, convert } = RULES[name];
    const value = convert ? convert(raw) : raw;
    if (!accepts(value)) throw usage(`${key} must be ${wanted}`);
    if (name in options && options[name] !== value) throw usage(`${name} is given twice, in two spellings`);
    options[name] = value;
  }
  return options as Options;
}
