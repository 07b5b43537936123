// The receiving pipeline: a source of messages, decoded, into a sink, with an optional follow-up.
import type { Received } from "../../core/unpack.ts";
import type { Lease, Message, MessageSource } from "../../nats/message.ts";
import { BridgeError, isKind, within } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { formatDuration, formatSize, plural } from "../../common/units.ts";
import { after, Condition, onAbort } from "../../common/wait.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import type { Pace } from "../flags/groups/receiving.ts";
import type { Program } from "../process/program.ts";
import { StdoutClosed } from "../process/stdout.ts";
import { CANNOT_RUN_HINT } from "../exec/runnable.ts";
import { CannotRun, endLeftovers } from "../exec/shell.ts";
import { LookAhead } from "../../core/fetch_ahead.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { OutputOrder, type Turn } from "../output/order.ts";
import type { Sink } from "./sink.ts";

/** Bytes of finished messages that may stay in memory, with their leases, until their output is written. */
const MOST_PARKED_BYTES = 32 * MiB;

/** What a command does after the sink. */
export interface FollowUp {
  /** Runs when the sink has taken a message. A throw counts as that message's failure. */
  done?(opened: OpenMessage): Promise<void>;
  /** Runs when a message has failed. `received` is undefined if it could not be decoded. */
  failed?(message: Message, received: Received | undefined, error: BridgeError): Promise<void>;
}

/** Why receiving ended. */
export type Ending = "count" | "wait" | "signal" | "stdout" | "source";

const isLink = ({ bytes }: DecodedPayload): boolean => !bytes;

function placeOf({ subject, stored, line }: Message): string {
  if (line !== undefined) return `line ${line}`;
  return `message ${stored ? `${stored.seq} ` : ""}on ${subject.slice(0, 80)}`;
}

/** Runs the pipeline. One message's failure is reported, and the next is taken; any other ends it. */
export class Receiver {
  /** Messages taken so far, those that failed included. */
  taken = 0;
  /** Notified when {@link room} may have grown. */
  readonly changed: Condition = new Condition();
  #sink: Sink;
  #pace: Pace;
  #program: Program;
  #followUp: FollowUp;
  #stopping = new AbortController();
  #running = 0;
  #order: OutputOrder;
  #ahead: LookAhead;
  /** Leases whose work is done, and whose output is in line. */
  #parked = { count: 0, bytes: 0 };
  #anyHandled = false;
  #unsettled: Lease[] = [];
  #settledAt = 0;
  #fatal: unknown;

  /** Makes the pipeline. */
  constructor(sink: Sink, pace: Pace, program: Program, followUp: FollowUp = {}) {
    this.#sink = sink;
    this.#pace = pace;
    this.#program = program;
    this.#followUp = followUp;
    this.#order = new OutputOrder(program.stdout, this.changed, (error) => this.#end(error));
    this.#ahead = new LookAhead(sink, program.abort);
    program.listenerGrace = pace.grace;
  }

  get wanted(): number {
    return this.#backedUp ? 0 : this.#pace.count - this.taken;
  }

  get flushing(): number {
    return this.#parked.count;
  }

  watch(listener: () => void): () => void {
    return this.changed.watch(listener);
  }

  get #backedUp(): boolean {
    return this.#order.full || this.#parked.bytes >= MOST_PARKED_BYTES;
  }

  /** Receives, and throws if `--count` was not met. A `finite` source must not be cut short by a signal either. */
  async listen(source: MessageSource, finite = false): Promise<Ending> {
    const ending = await this.run(source);
    const { count, wait } = this.#pace;
    const progress = count === Infinity
      ? plural(this.taken, "message")
      : `${this.taken} of ${plural(count, "message")}`;
    if (ending === "signal" && (finite || count < Infinity)) {
      throw this.#program.interrupted(`after ${progress}`);
    }
    if (ending === "wait" && count < Infinity) {
      throw new BridgeError(
        "timeout",
        `nothing came within --wait ${formatDuration(wait)}, after ${progress}`,
      );
    }
    // The rest cannot come however long the wait, so it is not sat out.
    if (ending === "source" && count < Infinity && wait < Infinity) {
      throw new BridgeError("timeout", `--count is unmet: there was no more to --wait for after ${progress}`);
    }
    return ending;
  }

  /** Receives, and says why it ended. */
  async run(source: MessageSource): Promise<Ending> {
    const program = this.#program;
    program.stopGently();
    const unlink = onAbort(program.stop, () => this.#stopping.abort("signal"));
    await this.#pump(source).catch((error) => this.#end(error));
    while (this.#running + this.#order.waiting + this.#parked.count > 0) await this.changed.wait(Infinity);
    this.#ahead.close();
    await this.#settle().catch((error) => this.#end(error));
    unlink();
    await endLeftovers(program);
    if (!this.#fatal || this.taken > 0) this.#sink.ended?.();
    if (this.#fatal instanceof StdoutClosed) {
      program.stdout.abandon();
      return "stdout";
    }
    if (this.#fatal) throw this.#fatal;
    return this.taken >= this.#pace.count ? "count" : this.#stopping.signal.reason ?? "source";
  }

  #end(error: unknown): void {
    this.#fatal ??= error;
    this.#stopping.abort();
    this.changed.notify();
  }

  async #pump(source: MessageSource): Promise<void> {
    const { count, wait, concurrency } = this.#pace;
    const { stdout, stop, abort } = this.#program;
    // Only time spent waiting counts toward --wait, not time spent on messages.
    let idle = 0;
    let since = performance.now();
    let cancel = after(wait, () => this.#stopping.abort("wait"));
    try {
      for await (const batch of source(this.#stopping.signal, this)) {
        cancel();
        idle += performance.now() - since;
        const before = this.taken;
        this.#ahead.enter(batch);
        for (const message of batch) {
          if (this.#fatal) return;
          // No command is started after a signal for a message that a stream or a file still has.
          if (stop.aborted && this.#sink.runs && (message.stored || message.line !== undefined)) return;
          abort.throwIfAborted();
          const working = concurrency > 1 ? this.#start(message) : this.#take(message);
          if (working) await working;
          // One that is still running may fail, and then counts only when it comes again.
          while (this.taken >= count && this.#running > 0) await this.changed.wait(Infinity);
          if (this.taken >= count) return;
          if (stdout.full && this.#unsettled.length === 0) await stdout.room();
          // After slow work, its acknowledgement should not wait for the rest of the batch.
          if (
            stdout.full || (working && this.#unsettled.length > 0 && performance.now() - this.#settledAt > 10)
          ) await this.#settle();
        }
        // With nothing to acknowledge, the output need only be on its way.
        if (this.#unsettled.length > 0) await this.#settle();
        else stdout.watch((error) => this.#end(error));
        if (this.taken > before && !this.#pace.waitOnce) idle = 0;
        since = performance.now();
        cancel = after(wait - idle, () => this.#stopping.abort("wait"));
      }
    } finally {
      cancel();
    }
  }

  /** Starts a message beside the others, and waits only for a free place. */
  async #start(message: Message): Promise<void> {
    const turn = this.#order.open();
    this.#running++;
    Promise.resolve(this.#take(message, turn)).catch((error) => this.#end(error)).finally(() => {
      turn.end();
      this.#running--;
      this.changed.notify();
    });
    while ((this.#running >= this.#pace.concurrency || this.#backedUp) && !this.#fatal) {
      await this.changed.wait(Infinity);
    }
  }

  /** Handles one message, with no promise at all where nothing has to be waited for. */
  #take(message: Message, turn?: Turn): void | Promise<void> {
    let opened: OpenMessage | undefined;
    let writing: void | Promise<void>;
    try {
      if (message.lease?.spent) throw message.lease.spent;
      opened = this.#sink.accept(this.#ahead.unpack(message));
      if (!opened) return this.#succeed(message, turn);
      this.taken++;
      this.#program.stderr.trace?.(
        opened.received.fields.correlation_id,
        `received ${formatSize(message.data.length)} on ${opened.subject}`,
      );
      if (opened.payloads.some(isLink)) this.#lookAhead(opened);
      writing = this.#sink.write(opened, turn ?? this.#program.stdout);
    } catch (error) {
      if (!opened && !this.#sink.filters) this.taken++;
      writing = Promise.reject(error);
    }
    if (!writing && !this.#followUp.done) return this.#succeed(message, turn);
    return this.#finish(message, opened, writing, turn);
  }

  #lookAhead(opened: OpenMessage): void {
    // No more links should be spent on a reader that has gone.
    this.#program.stdout.watch((error) => this.#end(error));
    this.#ahead.follow(opened, this.#stopping.signal.aborted ? 0 : this.#pace.count - this.taken);
  }

  async #finish(
    message: Message,
    opened: OpenMessage | undefined,
    writing: void | Promise<void>,
    turn?: Turn,
  ): Promise<void> {
    try {
      await writing;
      this.#anyHandled = true;
      turn?.end();
      if (this.#followUp.done) await this.#followUp.done(opened!);
      this.#succeed(message, turn);
    } catch (error) {
      if (!isKind(error, "data", "store", "handler")) throw error;
      turn?.end();
      if (error instanceof CannotRun && message.lease && (!this.#anyHandled || this.#fatal)) {
        throw new BridgeError(
          "handler",
          `${placeOf(message)}: ${error.message}, before any job had succeeded`,
          {
            hint: `${CANNOT_RUN_HINT} The message was handed back.`,
          },
        );
      }
      const { final, note } = await message.lease?.fail(error) ?? { final: true };
      if (final) this.#program.fail(within(placeOf(message), error));
      else {
        if (opened || !this.#sink.filters) this.taken--;
        this.#program.stderr.notice(`${placeOf(message)}: ${error.message}; it will be tried again`);
      }
      if (final && !opened) this.#sink.broken?.(message, error);
      if (note) this.#program.stderr.notice(note);
      await this.#followUp.failed?.(message, opened?.received, error);
    } finally {
      opened?.close();
    }
  }

  #succeed({ lease, data: { length } }: Message, turn?: Turn): void {
    if (!lease) return;
    if (!turn) return void this.#unsettled.push(lease);
    const flushed = turn.end();
    if (!flushed) return lease.ack();
    this.#parked.count++;
    this.#parked.bytes += length;
    const unpark = (written: boolean): void => {
      this.#parked.count--;
      this.#parked.bytes -= length;
      if (written) lease.ack();
      this.changed.notify();
    };
    flushed.then(() => unpark(true), () => unpark(false));
  }

  /** Flushes the output, and only then acknowledges the messages in it. */
  async #settle(): Promise<void> {
    const leases = this.#unsettled.splice(0);
    await this.#program.stdout.flush();
    for (const lease of leases) lease.ack();
    this.#settledAt = performance.now();
  }
}
