import { type Downloader, openPayload, type Received } from "./unpack.ts";
import { type Body, chunksOf } from "../common/bytes.ts";
import { quote, within } from "../common/errors.ts";
import type { Reporter } from "../common/reporter.ts";
import { Spool } from "../os/spool.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import type { EarlyFetch } from "./prefetch.ts";

/** How payloads are opened. */
export interface Opening {
  /** Fetches links. */
  downloader: Downloader;
  /** Traces downloads. */
  reporter: Reporter;
  /** Whether links are followed at all. */
  fetch: boolean;
  /** Whether a link is read more than once, and so must be kept after its one download. */
  keep: boolean;
  /** Rewrites a table as `--table-format` asks. Default: it stays Arrow. */
  convertTable?: (arrow: Body) => AsyncIterable<Uint8Array>;
}

/** A message in hand: the payloads that were selected, and the ways to their bytes. */
export class OpenMessage {
  /** The whole message. */
  readonly received: Received;
  /** The selected payloads. */
  readonly payloads: DecodedPayload[];
  /** Downloads that may have begun before its turn. */
  early: Map<DecodedPayload, EarlyFetch> | undefined;
  #opening: Opening;
  #saved: Map<DecodedPayload, string> | undefined;
  #kept: Map<DecodedPayload, Spool> | undefined;

  /** Takes a message, and those of its payloads that are wanted. */
  constructor(received: Received, payloads: DecodedPayload[], opening: Opening) {
    this.received = received;
    this.payloads = payloads;
    this.#opening = opening;
  }

  /** The subject that it came on, or for one from a file, the subject that it names. */
  get subject(): string {
    return this.received.message.subject || this.received.fields.send_to;
  }

  /** The selected payloads whose bytes can be had: all, unless `--no-fetch` rules out the links. */
  get available(): DecodedPayload[] {
    return this.#opening.fetch ? this.payloads : this.payloads.filter((payload) => payload.bytes);
  }

  /** A payload's bytes as they were sent. */
  open(payload: DecodedPayload): Body {
    return payload.bytes ?? named(payload, this.#linked(payload));
  }

  /** A payload's bytes as they are to be written, which for a table may be another format. */
  render(payload: DecodedPayload): Body {
    const convert = payload.payload_type === "table" ? this.#opening.convertTable : undefined;
    return convert ? named(payload, convert(payload.bytes ?? this.#linked(payload))) : this.open(payload);
  }

  /** Downloads a link now, and keeps it for whatever reads it later. */
  async prefetch(payload: DecodedPayload): Promise<void> {
    const spool = await Spool.of(named(payload, this.#download(payload)), 0);
    (this.#kept ??= new Map()).set(payload, spool);
  }

  #download(payload: DecodedPayload): AsyncIterable<Uint8Array> {
    return this.early?.get(payload)?.claim() ?? chunksOf(openPayload(payload, this.#opening.downloader));
  }

  async *#linked(payload: DecodedPayload): AsyncGenerator<Uint8Array> {
    if (this.#kept?.has(payload)) return yield* this.#kept.get(payload)!.open();
    const { reporter, keep } = this.#opening;
    reporter.trace?.(this.received.fields.correlation_id, `fetching ${quote(payload.dataname)}`);
    const chunks = this.#download(payload);
    if (!keep) return yield* chunks;
    const spool = await Spool.of(chunks, 0);
    (this.#kept ??= new Map()).set(payload, spool);
    yield* spool.open();
  }

  /** Where `--out` saved a payload. */
  pathOf(payload: DecodedPayload): string | undefined {
    return this.#saved?.get(payload);
  }

  /** Records where a payload was saved. */
  setPath(payload: DecodedPayload, path: string): void {
    (this.#saved ??= new Map()).set(payload, path);
  }

  /** Frees what was kept. */
  close(): void {
    if (this.early) { for (const fetch of this.early.values()) fetch.drop(); }
    if (this.#kept) { for (const spool of this.#kept.values()) spool.close(); }
  }
}

async function* named(
  payload: DecodedPayload,
  chunks: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  try {
    yield* chunks;
  } catch (error) {
    throw within(`payload ${quote(payload.dataname)}`, error);
  }
}
