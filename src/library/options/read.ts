// Options as a caller writes them, to the one spelling that the code reads.
import { quote, usage } from "../../common/errors.ts";
import { warnOnce } from "../console.ts";
import { RULES } from "./rules.ts";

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
