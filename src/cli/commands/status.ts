// `status`: the settings in use, and a trial of the broker and the store.
import type { JetStreamAccountStats } from "@nats-io/jetstream";
import { collect, toBytes } from "../../common/bytes.ts";
import { BridgeError, hintOf, isKind, messageOf, reason, within } from "../../common/errors.ts";
import { parseObject } from "../../common/json.ts";
import type { Endpoints } from "../../core/endpoints.ts";
import { offload } from "../../core/sending/offload.ts";
import { hasCode, JetStream, Unavailable } from "../../jetstream/jetstream.ts";
import type { Broker } from "../../nats/broker.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { printable } from "../../nats/secrets.ts";
import { storeKindOf } from "../../store/stores.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { endpointsFor } from "../flags/endpoints.ts";
import { CONNECTION, CONTEXT_KEYS } from "../flags/groups/connection.ts";
import { readStore, STORE } from "../flags/groups/store.ts";
import { IDENTITY } from "../flags/groups/wrapping.ts";
import { HIDDEN, shownServers, shownStore } from "../flags/setup.ts";
import { isPretty, LISTING, type Listing, printFields, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";

type Setting = { setting: string; value: string; from: string };
type Findings = Record<string, unknown>;

const SETTINGS: Listing<Setting> = {
  record: (setting) => setting,
  columns: [["SETTING", (row) => row.setting], ["VALUE", (row) => row.value], ["FROM", (row) => row.from]],
  width: 4096,
};

/** JetStream's error for an account that may not use it. */
const NOT_FOR_ACCOUNT = 10039;
/** How long the trial's upload lasts if the command is killed before it has deleted that. */
const TRIAL_TTL = 600_000;

/** A setting's value, without whatever may be a secret. */
function shown(name: string, value: string, hasPassword: boolean): string {
  // A user alone is a token.
  if (/password|token|jwt|seed/.test(name) || (name === "user" && !hasPassword)) return HIDDEN;
  if (name === "server") return shownServers(value);
  return name === "store" || name === "allow-link" ? shownStore(value) : printable(value);
}

/** Every setting that has been given, and the defaults that say where things go. */
function settingsOf(args: Arguments): Setting[] {
  const { context } = args;
  const inContext = `context ${context?.name}`;
  const hasPassword = Boolean(args.text("password") || context?.broker.password);
  const keys: Record<string, string> = {
    ...CONTEXT_KEYS,
    "tlsfirst": "tls_first",
    "user-jwt": "user_jwt",
    "user-seed": "user_seed",
  };
  const rows: Setting[] = [];
  const add = (setting: string, value: string, from: string): void =>
    void rows.push({ setting, value, from });
  if (context) add("context", printable(context.name), args.sourceOf("context") ?? "selected");
  for (
    const name of new Set([
      ...Object.keys(keys),
      "timeout",
      ...STORE.flags.map((f) => f.name),
      "identity",
    ])
  ) {
    const source = args.sourceOf(name);
    const saved = context?.broker[keys[name]];
    if (source) {
      const values = args.texts(name).map((value) => shown(name, value, hasPassword));
      add(name, values.join(" "), source.endsWith(inContext) ? inContext : source);
    } else if (args.has(name) && ["tlsfirst", "one-shot"].includes(name)) {
      add(name, "true", `--${name}`);
    } else if (saved) add(name, shown(name, String(saved), hasPassword), inContext);
    else if (name === "server") add(name, shownServers(undefined), "default");
    else if (name === "store") add(name, "a local file server, or else the Object Store", "default");
    else if (name === "store-ca" && args.authority) add(name, "that of tlsca", "default");
  }
  return rows;
}

/** The account's name, or null if the broker or this user's permissions do not tell. */
async function accountOf({ connection, timeout }: Broker): Promise<unknown> {
  const answer = await connection.request("$SYS.REQ.USER.INFO", undefined, { timeout }).catch(() =>
    undefined
  );
  const data = parseObject(answer?.string() ?? "")?.data as Findings | undefined;
  return data?.account_name ?? data?.account ?? null;
}

async function tryBroker(broker: Broker): Promise<Findings> {
  const start = performance.now();
  await broker.flush();
  const roundTrip = performance.now() - start;
  return {
    url: broker.url,
    version: broker.connection.info?.version,
    round_trip_ms: Number(roundTrip.toFixed(2)),
    account: await accountOf(broker),
    max_payload_bytes: broker.maxPayload,
  };
}

/** A broker without JetStream is no failure, unless the settings name a JetStream. A limit of null is none. */
async function tryJetStream(broker: Broker): Promise<Findings> {
  try {
    const stats = await new JetStream(broker).callOnce<JetStreamAccountStats>("INFO");
    // An account with tiers has its limits there. These are those for one replica.
    const { limits } = stats.tiers?.R1 ?? stats;
    const limit = (value: number): number | null => value < 0 ? null : value;
    return {
      enabled: true,
      streams: stats.streams,
      max_streams: limit(limits.max_streams),
      max_consumers: limit(limits.max_consumers),
      storage_bytes: stats.storage,
      max_storage_bytes: limit(limits.max_storage),
      memory_bytes: stats.memory,
      max_memory_bytes: limit(limits.max_memory),
    };
  } catch (error) {
    if (error instanceof PermissionRefused) return { enabled: null, reason: reason(error) };
    const isAbsent = error instanceof Unavailable || hasCode(error, NOT_FOR_ACCOUNT);
    if (!isAbsent || broker.settings.jetstream_domain || broker.settings.jetstream_api_prefix) throw error;
    return { enabled: false, reason: reason(error) };
  }
}

/** Uploads a few bytes and downloads them, which checks their checksum. They are deleted whatever happens. */
async function tryStore(endpoints: Endpoints): Promise<Findings> {
  const stores = endpoints.stores();
  const payload = { dataname: "natsbridge-status", source: toBytes(crypto.randomUUID()) };
  const keeping = { ttl: TRIAL_TTL, orLongest: true };
  const { facts, upload } = await offload(payload, stores, { reporter: endpoints.reporter, keeping });
  const link = { url: upload.url, name: payload.dataname, size: facts.size, checksum: facts.checksum };
  try {
    await collect(stores.download(link));
  } catch (error) {
    await upload.remove().catch(() => endpoints.reporter.warn("the trial's upload could not be deleted"));
    throw error;
  }
  await upload.remove().catch((error) => Promise.reject(within("cannot delete the trial's upload", error)));
  return { url: await stores.homeName() };
}

/** The same error, with a hint that names `flag` if it has none of its own. */
function pointingAt(flag: string, error: unknown): unknown {
  if (!(error instanceof BridgeError) || hintOf(error)) return error;
  return new BridgeError(error.kind, messageOf(error), { cause: error, hint: `Check ${flag}.` });
}

/** `natsbridge status`. */
export const command: Command = {
  operands: "",
  about:
    `Shows where each setting came from, with no secret. Then it tries the broker, JetStream, and the store with a
    small upload, download and deletion. The exit code is that of the first failure.`,
  groups: [LISTING, { title: "Encryption", flags: [IDENTITY] }, STORE, CONNECTION],
  examples: [["Check a context", "natsbridge status --context lab"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const format = args.text("format");
    await printList(settingsOf(args), SETTINGS, format, program);
    const store = readStore(args, program.env);
    if (!args.sourceOf("max-retries")) store.maxRetries = 0;
    const endpoints = endpointsFor(args, program, store);

    const attempt = async (check: string, flag: string, trial: () => Promise<Findings>): Promise<boolean> => {
      let result: Findings;
      try {
        result = { check, ok: true, ...await trial() };
      } catch (error) {
        if (isKind(error, "interrupted")) throw error;
        program.fail(pointingAt(flag, error));
        result = { check, ok: false, error: reason(error) };
      }
      if (isPretty(format, program)) {
        program.stdout.write("\n");
        printFields(result, program);
      } else program.stdout.write(`${JSON.stringify(result)}\n`);
      await program.stdout.flush();
      return result.ok === true;
    };
    if (await attempt("broker", "--server", async () => tryBroker(await endpoints.broker()))) {
      await attempt("jetstream", "--js-domain", async () => tryJetStream(await endpoints.broker()));
    }
    const isS3 = storeKindOf(store.url ?? "") === "s3";
    await attempt(
      "store",
      isS3 ? "--store, AWS_ENDPOINT_URL and AWS_REGION" : "--store",
      () => tryStore(endpoints),
    );
  },
};
