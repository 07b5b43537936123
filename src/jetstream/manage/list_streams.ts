import type { StreamConfig, StreamInfo, StreamState } from "@nats-io/jetstream";
import type { JetStream } from "../jetstream.ts";

/** A stream in a list. One that is offline has no state, and its settings only if the cluster gave them. */
export interface ListedStream {
  name: string;
  config?: StreamConfig;
  state?: StreamState;
}

interface Page {
  streams: StreamInfo[] | null;
  total: number;
  /** The names of those that did not answer. Some are in `streams` too, with a state of zeros. */
  missing?: string[] | null;
  /** Why the server itself has stopped some. */
  offline?: Record<string, string> | null;
}

/** Every stream whose name starts with `prefix`, with a warning for each that is offline. */
export async function* listStreams(js: JetStream, prefix = ""): AsyncGenerator<ListedStream> {
  for (let offset = 0, total = 1; offset < total;) {
    const page = await js.call<Page>("STREAM.LIST", { offset });
    const reasons = new Map(Object.entries(page.offline ?? {}));
    const offline = new Set([...page.missing ?? [], ...reasons.keys()]);
    const infos = new Map((page.streams ?? []).map((info) => [info.config.name, info]));
    const names = [...new Set([...infos.keys(), ...offline])].sort();
    if (names.length === 0) return;
    for (const name of names.filter((name) => name.startsWith(prefix))) {
      const info = infos.get(name);
      // Without a leader any replica answers, with whatever it has.
      const isLeaderless = info?.cluster?.name && !info.cluster.leader;
      if (offline.has(name) || isLeaderless) {
        const why = reasons.get(name) ?? "no server answers as its leader";
        js.reporter.warn(`the stream ${name} is offline, so what it holds is unknown: ${why}`);
        yield { name, config: info?.config };
      } else yield { name, config: info!.config, state: info!.state };
    }
    offset += names.length;
    total = page.total;
  }
}
