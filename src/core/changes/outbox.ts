// Publishing changes in batches. A batch is noted in the state before it goes, and again when it is acknowledged.
import { MiB } from "../../common/limits.ts";
import { uuid } from "../../common/shims.ts";
import { REMOVED } from "../../envelope/types.ts";
import { removeUploads } from "../sending/offload.ts";
import type { Outlet } from "../sending/outlet.ts";
import { type Draft, pack, type Packed } from "../sending/pack.ts";
import type { Payload } from "../../payload/source.ts";
import type { Entry, Intent, State } from "./state.ts";

/** The most that one batch holds, and so the most that a kill leaves in doubt. */
const BATCH_MESSAGES = 256;
const BATCH_BYTES = 4 * MiB;

/** What every message of a folder shares. */
export type Template = Omit<Draft, "payloads">;

export class Outbox {
  #messages: Packed[] = [];
  #intents: Intent[] = [];
  #bytes = 0;
  /** How many messages the earlier batches had. */
  #published = 0;

  constructor(
    private readonly outlet: Outlet,
    private readonly template: Template,
    private readonly state: State,
  ) {}

  /** From this size on, a file is uploaded. */
  get threshold(): number {
    return this.outlet.packing.threshold;
  }

  /** Packs a file's message, and uploads the file if it is large. `id` is that of an earlier try. */
  packFile(payload: Payload, id?: string): Promise<Packed> {
    return this.#pack([payload], {}, id);
  }

  async addRemoval(path: string): Promise<void> {
    const earlier = this.state.unconfirmed.get(path);
    const fields = { msg_purpose: REMOVED, metadata: { ...this.template.fields.metadata, path } };
    const message = await this.#pack([], fields, earlier?.version === null ? earlier.id : undefined);
    await this.add(message, { path, stamp: "", version: null });
  }

  /** Takes a message, and what the stream will have been told by it. One with an upload goes at once. */
  async add(message: Packed, entry: Entry): Promise<void> {
    this.#messages.push(message);
    this.#intents.push({ ...entry, id: message.envelope.msg_id });
    this.#bytes += message.data.length;
    const isFull = this.#messages.length >= BATCH_MESSAGES || this.#bytes >= BATCH_BYTES;
    if (isFull || message.uploads.length > 0) await this.flush();
  }

  /** Publishes what has been added, and waits until the stream has it all. */
  async flush(): Promise<void> {
    const messages = this.#messages.splice(0);
    const intents = this.#intents.splice(0);
    this.#bytes = 0;
    if (messages.length === 0) return;
    try {
      this.state.intend(intents);
    } catch (error) {
      await removeUploads(messages.flatMap(({ uploads }) => uploads));
      throw error;
    }
    try {
      await this.outlet.send(messages);
      await this.outlet.confirm();
    } catch (error) {
      // What has not gone by now must not go after it has been noted as absent.
      this.outlet.close();
      throw error;
    } finally {
      this.#noteAnswers(intents);
    }
  }

  /** After a failure too, only what the stream has not answered stays in flight. */
  #noteAnswers(intents: Intent[]): void {
    const { outlet, state } = this;
    const fates = Object.groupBy(intents, (_, index) => outlet.fateOf!(this.#published + index));
    const { stored = [], unknown = [], absent = [] } = fates;
    this.#published += intents.length;
    // A repeat is acknowledged with the sequence number of its first copy.
    const last = outlet.lastAck!();
    const seq = last && last.stream === state.stream?.name ? Math.max(state.seq, last.seq) : state.seq;
    state.note({ files: stored, inFlight: unknown, unconfirmed: absent, seq });
  }

  #pack(payloads: Payload[], own: Draft["fields"], earlierId: string | undefined): Promise<Packed> {
    const { fields } = this.template;
    const id = earlierId ?? (fields.msg_id ? `${fields.msg_id}-${uuid()}` : uuid());
    return pack(
      { ...this.template, payloads, fields: { ...fields, ...own, msg_id: id } },
      this.outlet.packing,
    );
  }
}
