// Finding, listing and removing durables, whoever made them.
import type { ConsumerConfig, ConsumerInfo } from "@nats-io/jetstream";
import { BridgeError } from "../../common/errors.ts";
import { CODES, type JetStream, Unavailable, unless } from "../jetstream.ts";

/** A durable in a list. Of one that is offline, only the name is sure to be known. */
export type ListedDurable =
  | ConsumerInfo & { offline?: undefined }
  | { offline: true; stream_name: string; name: string; config?: ConsumerConfig };

interface Page {
  consumers: ConsumerInfo[] | null;
  total: number;
  /** The names of those that did not answer. Those whose servers are known to be down are in `consumers` too. */
  missing?: string[] | null;
  /** Why the server itself has stopped some. */
  offline?: Record<string, string> | null;
}

/** A reader's consumer has one copy, and is silent for as long as its node is down. */
function isReader(name: string): boolean {
  return /^natsbridge-[\da-f-]{36}$/.test(name);
}

/** Of a consumer whose servers are down, only the settings may have the name. */
function byName({ consumers }: Page): Map<string, ConsumerInfo> {
  const infos = new Map<string, ConsumerInfo>();
  for (const info of consumers ?? []) {
    const name = info.name || info.config.durable_name || info.config.name;
    if (name) infos.set(name, info);
  }
  return infos;
}

/**
 * A stream's durables, with a warning for each that is offline. A reader's passing consumer is not one. A durable
 * that is only silent may be electing a leader, and is waited for, unless its stream is known to be offline.
 */
export async function* listDurables(
  js: JetStream,
  stream: string,
  streamIsOffline = false,
): AsyncGenerator<ListedDurable> {
  for (let offset = 0, total = 1; offset < total;) {
    const page = await js.retrying(async () => {
      const page = await js.callOnce<Page>(`CONSUMER.LIST.${stream}`, { offset });
      const explained = [...Object.keys(page.offline ?? {}), ...byName(page).keys()];
      const silent = page.missing?.find((name) => !isReader(name) && !explained.includes(name));
      if (silent && !streamIsOffline) {
        throw new Unavailable(`the consumer ${silent} of ${stream} does not answer`);
      }
      return page;
    });
    const offline = new Set([...page.missing ?? [], ...Object.keys(page.offline ?? {})]);
    const infos = byName(page);
    const names = [...new Set([...infos.keys(), ...offline])].sort();
    if (names.length === 0) return;
    for (const name of names) {
      const info = infos.get(name);
      if (info ? !info.config.durable_name : isReader(name)) continue;
      if (offline.has(name)) {
        js.reporter.warn(`the durable ${name} of ${stream} is offline, so how far it has got is unknown`);
        yield { offline: true, stream_name: stream, name, config: info?.config };
      } else yield info!;
    }
    offset += names.length;
    total = page.total;
  }
}

/** A durable's settings and state, or undefined if there is no such durable. */
export function durableInfo(js: JetStream, stream: string, name: string): Promise<ConsumerInfo | undefined> {
  return js.retrying(async () => {
    const info = await js.callOnce<ConsumerInfo>(`CONSUMER.INFO.${stream}.${name}`);
    if (info.cluster?.name && !info.cluster.leader) {
      throw new Unavailable(`the durable ${name} has no leader`);
    }
    return info.config.durable_name ? info : undefined;
  }).catch(unless(CODES.consumerNotFound));
}

/** Like {@link durableInfo}, for a durable that must exist. */
export async function findDurable(js: JetStream, stream: string, name: string): Promise<ConsumerInfo> {
  const info = await durableInfo(js, stream, name);
  if (info) return info;
  throw new BridgeError("broker", `no such durable on the stream ${stream}: ${name}`, {
    hint: "See `natsbridge durable ls`.",
  });
}

/** Removes a durable. A try whose answer was lost may have done so already. */
export async function removeDurable(js: JetStream, stream: string, name: string): Promise<void> {
  await js.call(`CONSUMER.DELETE.${stream}.${name}`).catch(unless(CODES.consumerNotFound));
}
