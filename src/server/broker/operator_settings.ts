// The settings in an operator's nats-server configuration, of which `serve` refuses those that it makes itself. Their
// meaning, and all faults of syntax, are left to the broker. Of two that clash, it would pick one at random.
import { dirname, join } from "node:path";
import { reason, usage } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";

/** Each setting by its path in lower case, such as `jetstream.store_dir`, with its value if that is a single one. */
export type Settings = Map<string, string | undefined>;

const MOST_INCLUDES = 100;
const SKIPPED = /(?:[\s,;]|(?:#|\/\/).*)*/y;
const KEY = /"([^"]*)"|'([^']*)'|([^\s:={}[\]]+)/y;
const SEPARATOR = /\s*[:=]?\s*/y;
const VARIABLE = /\$([^\s,;}\]]+)/y;
const VALUE = /"((?:[^"\\]|\\.)*)"|'([^']*)'|\(([^]*?)\n\)|([^\s,;}\]]+)/y;

class Scanner {
  #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  /** The text of the group that matched here. */
  read(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.#text);
    if (!match) return undefined;
    this.#at = pattern.lastIndex;
    return match.slice(1).find((group) => group !== undefined) ?? "";
  }

  /** Passes over a character, if it is the next after any comments. */
  take(character: string): boolean {
    this.read(SKIPPED);
    if (this.#text[this.#at] !== character) return false;
    this.#at++;
    return true;
  }
}

class SettingsReader {
  readonly settings: Settings = new Map();
  #files = 0;

  readFile(path: string, prefix: string): void {
    this.#files++;
    if (this.#files > MOST_INCLUDES) {
      throw usage(phrase`the includes of ${option("broker-config")} have no end`);
    }
    let text: string;
    try {
      text = Deno.readTextFileSync(path);
    } catch (cause) {
      throw usage(phrase`cannot read the ${option("broker-config")} file ${path}: ${reason(cause)}`);
    }
    const scanner = new Scanner(text);
    scanner.take("{");
    this.#readBlock(scanner, prefix, dirname(path));
  }

  #readBlock(scanner: Scanner, prefix: string, folder: string): void {
    while (!scanner.take("}")) {
      // A dot in a name, such as an account's, must not look like a step of the path.
      const key = scanner.read(KEY)?.toLowerCase().replaceAll(".", "%2e");
      if (key === undefined) return;
      scanner.read(SEPARATOR);
      if (key === "include") this.readFile(join(folder, scanner.read(VALUE) ?? ""), prefix);
      else this.settings.set(prefix + key, this.#readValue(scanner, `${prefix}${key}.`, folder));
    }
  }

  #readValue(scanner: Scanner, prefix: string, folder: string): string | undefined {
    if (scanner.take("{")) return void this.#readBlock(scanner, prefix, folder);
    if (scanner.take("[")) return void this.#readList(scanner, prefix, folder);
    const variable = scanner.read(VARIABLE);
    return variable === undefined ? scanner.read(VALUE) : this.#readVariable(variable, prefix);
  }

  /** A variable is an earlier setting of this block or of one around it. One from the environment is no block. */
  #readVariable(name: string, prefix: string): string | undefined {
    const steps = prefix.split(".").slice(0, -2);
    for (let depth = steps.length; depth >= 0; depth--) {
      const source = [...steps.slice(0, depth), name.toLowerCase()].join(".");
      if (!this.settings.has(source)) continue;
      for (const [path, value] of [...this.settings]) {
        if (path.startsWith(`${source}.`)) this.settings.set(prefix + path.slice(source.length + 1), value);
      }
      return this.settings.get(source);
    }
    return undefined;
  }

  #readList(scanner: Scanner, prefix: string, folder: string): void {
    while (!scanner.take("]")) {
      if (scanner.take("{")) this.#readBlock(scanner, `${prefix}*.`, folder);
      else if (scanner.take("[")) this.#readList(scanner, prefix, folder);
      else if (scanner.read(VALUE) === undefined) return;
    }
  }
}

/** Reads a configuration file, and those that it includes. */
export function readSettings(path: string): Settings {
  const reader = new SettingsReader();
  reader.readFile(path, "");
  return reader.settings;
}

/** What `serve` was told that decides whether a setting clashes. */
interface ServeChoices {
  token?: string;
  tls?: object;
  upstream?: object;
  leafPort?: number;
  syncInterval?: number | "always";
}

const LOGINS = /^(?:authorization\.(?:users?|username)|accounts\.[^.]+\.users|(?:root_)?operators?|roots?)$/;
const ADDRESS = "(?:listen|port|host|net)";
const LEAF = "(?:leaf|leafnodes)";
const WEBSOCKET = "(?:ws|websocket)";

/** True if the configuration says who may log in. The broker takes no token beside that. */
export function hasLogins(settings: Settings): boolean {
  return [...settings.keys()].some((path) => LOGINS.test(path));
}

function owners(chosen: ServeChoices, settings: Settings): [string, Text | false][] {
  const { token, tls, upstream, leafPort, syncInterval } = chosen;
  const guarded = token !== undefined;
  const isOff = /^(?:false|off|no|disabled?)$/i;
  const needsJetStream = "serve, which needs JetStream";
  return [
    ["listen|port", option("port")],
    ["host|net", option("host")],
    ["(?:jetstream\\.)?store(?:_?dir)?", option("data")],
    ["jetstream\\.sync(?:_interval)?", syncInterval !== undefined && option("sync-interval")],
    [`mqtt\\.${ADDRESS}`, option("mqtt-port")],
    [`${WEBSOCKET}\\.${ADDRESS}`, option("ws-port")],
    [`${LEAF}\\.${ADDRESS}`, option("leaf-port")],
    [`${WEBSOCKET}\\.(?:same_origin|(?:allow(?:ed)?_)?origins?)`, option("allow-origin")],
    [`${WEBSOCKET}\\.(?:no_)?tls`, option("tlscert")],
    [`(?:(?:mqtt|${LEAF})\\.)?tls|allow_non_tls`, tls !== undefined && option("tlscert")],
    [`authorization\\.token`, guarded && option("token")],
    ["authorization", guarded && !hasLogins(settings) && option("token")],
    [`${LEAF}\\.authorization`, guarded && leafPort !== undefined && option("token")],
    [`${LEAF}\\.remotes|jetstream\\.domain|server_name`, upstream !== undefined && option("upstream")],
    ["log_?file|(?:remote_)?syslog", "serve, which reads the broker's log from its stderr"],
    ["jetstream", isOff.test(settings.get("jetstream") ?? "") && needsJetStream],
    ["jetstream\\.enabled?", isOff.test(settings.get("jetstream.enabled") ?? "") && needsJetStream],
  ];
}

/** Throws for the first setting that `serve` or one of its flags makes too. */
export function refuseClashes(settings: Settings, chosen: ServeChoices): void {
  for (const [paths, owner] of owners(chosen, settings)) {
    const pattern = new RegExp(`^(?:${paths})$`);
    const path = owner && [...settings.keys()].find((path) => pattern.test(path));
    if (!path) continue;
    throw usage(
      phrase`the setting ${path} in ${option("broker-config")} clashes with ${owner as Text}`,
      "Take it out of the file.",
    );
  }
}
