// What `GET /metrics` tells Prometheus.
import { once } from "node:events";
import { get as getPlain, type IncomingMessage } from "node:http";
import { get as getSecure } from "node:https";
import { Counter, Gauge, Registry } from "prom-client";
import { collectUpTo, toText } from "../common/bytes.ts";
import { reason } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import type { Reporter } from "../common/reporter.ts";
import type { Reply, RequestRecord } from "./files/exchange.ts";
import type { Storage } from "./files/storage.ts";

/** A stream, in the broker's terms. */
interface StreamReport {
  name: string;
  state: { messages: number; bytes: number };
  consumer_detail?: {
    name: string;
    config?: { durable_name?: string };
    num_pending: number;
    num_ack_pending: number;
  }[];
}

interface AccountReport {
  name: string;
  stream_detail?: StreamReport[];
}

const TIMEOUT = 5000;
const MOST_BYTES = 64 * MiB;

/** Every account's streams and consumers, from the broker's monitoring port, which needs no login. */
async function reportOnStreams(monitor: string): Promise<AccountReport[]> {
  const get = monitor.startsWith("https:") ? getSecure : getPlain;
  const request = get(`${monitor}/jsz?accounts=true&streams=true&consumers=true&config=true&limit=100000`, {
    // The certificate names the server as others know it, and the port is one that our own child has just bound.
    rejectUnauthorized: false,
    agent: false,
    signal: AbortSignal.timeout(TIMEOUT),
  });
  try {
    const [response] = await once(request.on("error", () => {}), "response") as [IncomingMessage];
    const body = await collectUpTo(response, MOST_BYTES);
    if (response.statusCode !== 200 || !body) {
      throw new Error(`it answered ${response.statusCode}, or too much`);
    }
    return JSON.parse(toText(body)).account_details ?? [];
  } finally {
    request.destroy();
  }
}

/** Why a request was refused, by the answer's status. */
const REFUSALS: Record<number, string> = {
  400: "invalid",
  401: "unauthorized",
  403: "unauthorized",
  429: "busy",
  507: "storage",
};

function gaugeIn(registry: Registry, name: string, help: string, labelNames: string[] = []): Gauge {
  return new Gauge({ name: `natsbridge_${name}`, help, labelNames, registers: [registry] });
}

function addStorage(registry: Registry, storage: Storage): void {
  gaugeIn(registry, "storage_bytes", "Bytes of uploads, with those that are arriving.").set(storage.used);
  gaugeIn(registry, "uploads", "Uploads that hold a file.").set(storage.uploads);
  gaugeIn(registry, "disk_free_bytes", "Free bytes on the data folder's disk.").set(storage.disk().free);
  if (storage.limit === Infinity) return;
  gaugeIn(registry, "storage_limit_bytes", "The most bytes that uploads may take.").set(storage.limit);
}

function addStreams(registry: Registry, accounts: AccountReport[]): void {
  const ofStream = ["account", "stream"];
  const ofDurable = [...ofStream, "durable"];
  const bytes = gaugeIn(registry, "stream_bytes", "A stream's size.", ofStream);
  const messages = gaugeIn(registry, "stream_messages", "The messages in a stream.", ofStream);
  const waiting = gaugeIn(
    registry,
    "durable_waiting_messages",
    "A durable's lag: not yet delivered.",
    ofDurable,
  );
  const taken = gaugeIn(registry, "durable_unacknowledged_messages", "Delivered, and not done.", ofDurable);
  for (const { name: account, stream_detail = [] } of accounts) {
    for (const { name: stream, state, consumer_detail = [] } of stream_detail) {
      bytes.set({ account, stream }, state.bytes);
      messages.set({ account, stream }, state.messages);
      for (const consumer of consumer_detail.filter(({ config }) => config?.durable_name)) {
        waiting.set({ account, stream, durable: consumer.name }, consumer.num_pending);
        taken.set({ account, stream, durable: consumer.name }, consumer.num_ack_pending);
      }
    }
  }
}

export class Metrics {
  #counters = new Registry();
  #requests = this.#counter("http_requests_total", "Requests to the file server.", ["route", "status"]);
  #received = this.#counter("http_received_bytes_total", "Bytes in the bodies of requests.");
  #sent = this.#counter("http_sent_bytes_total", "Bytes in the bodies of answers.");
  #refusals = this.#counter("refusals_total", "Requests that were refused.", ["reason"]);
  #storage: Storage;
  #monitorUrl: () => string | undefined;
  #reporter: Reporter;

  /** `monitorUrl` gives undefined if no broker runs. */
  constructor(storage: Storage, monitorUrl: () => string | undefined, reporter: Reporter) {
    this.#storage = storage;
    this.#monitorUrl = monitorUrl;
    this.#reporter = reporter;
    // A series that appears only at its first event shows no increase for it.
    for (const reason of Object.values(REFUSALS)) this.#refusals.inc({ reason }, 0);
  }

  #counter(name: string, help: string, labelNames: string[] = []): Counter {
    return new Counter({ name: `natsbridge_${name}`, help, labelNames, registers: [this.#counters] });
  }

  count({ method, route, status, bytes_in, bytes_out }: RequestRecord): void {
    this.#requests.inc({ route: route === "other" ? route : `${method} ${route}`, status });
    this.#received.inc(bytes_in);
    this.#sent.inc(bytes_out);
    if (REFUSALS[status]) this.#refusals.inc({ reason: REFUSALS[status] });
  }

  /** The gauges are made anew each time, so that a stream that has gone leaves no series. */
  async reply(): Promise<Reply> {
    const gauges = new Registry();
    const setUp = (value: number): void =>
      gaugeIn(gauges, "broker_up", "1 if the broker answers and can store messages.").set(value);
    try {
      const monitor = this.#monitorUrl();
      if (monitor) {
        addStreams(gauges, await reportOnStreams(monitor));
        setUp(1);
      }
    } catch (error) {
      this.#reporter.warn(`cannot read the broker's figures: ${reason(error)}`);
      setUp(0);
    }
    addStorage(gauges, this.#storage);
    const all = Registry.merge([this.#counters, gauges]);
    return { headers: { "content-type": all.contentType }, body: await all.metrics() };
  }
}
