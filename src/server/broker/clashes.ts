// The settings that `serve` makes itself, and so refuses in an operator's configuration.
import { usage } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { Settings } from "./settings_file.ts";

/** What `serve` was told that decides whether a setting clashes. */
export interface Chosen {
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

function owners(chosen: Chosen, settings: Settings): [string, Text | false][] {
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
export function refuseClashes(settings: Settings, chosen: Chosen): void {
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
