// The broker's own figures, from its monitoring port. That needs no login, so it sees the streams of every account.
import { once } from "node:events";
import { get as getPlain, type IncomingMessage } from "node:http";
import { get as getSecure } from "node:https";
import { collectUpTo, toText } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";

/** A stream, in the broker's terms. */
export interface StreamReport {
  name: string;
  state: { messages: number; bytes: number };
  consumer_detail?: {
    name: string;
    config?: { durable_name?: string };
    num_pending: number;
    num_ack_pending: number;
  }[];
}

export interface AccountReport {
  name: string;
  stream_detail?: StreamReport[];
}

const TIMEOUT = 5000;
const MOST_BYTES = 64 * MiB;

/** Every account's streams and consumers. `monitor` is the URL under which the broker has its reports. */
export async function reportOnStreams(monitor: string): Promise<AccountReport[]> {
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
