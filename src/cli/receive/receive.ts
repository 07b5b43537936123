// Joins a command to `consume`: its sink as the handler, its subscription, its `--to`, its signals, and its words
// for failures and endings.
import { BridgeError, reason, within } from "../../common/errors.ts";
import { formatDuration, formatSize, plural } from "../../common/units.ts";
import { consume, type Ending, type Failure, Fatal, type Handler, type Pace } from "../../core/consume.ts";
import type { Endpoints } from "../../core/endpoints.ts";
import { Forwarder, type Forwarding } from "../../core/forwarder.ts";
import type { OutageListener } from "../../core/outages.ts";
import type { Relay } from "../../core/relay.ts";
import { coreOutlet } from "../../core/sending/outlet.ts";
import type { Broker } from "../../nats/broker.ts";
import { type MessageSource, placeOf } from "../../nats/message.ts";
import { type SubscribeOptions, Subscription } from "../../nats/subscribe.ts";
import { CannotRun, cannotRunHint, endLeftovers } from "../exec/shell.ts";
import type { ForwardingOptions } from "../flags/groups/forwarding.ts";
import type { Subscribing } from "../flags/groups/receiving.ts";
import { printInOrder, printInTurn } from "../output/printing.ts";
import type { Program } from "../process/program.ts";
import { StdoutClosed } from "../process/stdout.ts";
import type { Sink } from "./sink.ts";

/** The most messages that are kept reserved until gathered output is written. */
const MOST_GATHERED = 65_536;

/** How a command receives. */
interface Reception extends Pace {
  /** The most messages that may be unacknowledged. Default: any number. */
  mostLeases?: number;
  /** Sends something for each message. Default: nothing is sent. */
  relay?: Relay;
  /** A durable's job waits while a store is away. Default: false. */
  waitsForStores?: boolean;
  /** The source has an end, so a signal before it is a failure. Default: false. */
  finite?: boolean;
}

/** Why a command stopped receiving. Besides `consume`'s reasons, the reader of stdout may have gone. */
type ReceptionEnd = Ending | { reason: "stdout"; taken: number };

function report({ message, received, error, final, note }: Failure, sink: Sink, program: Program): void {
  if (final) program.fail(within(placeOf(message), error));
  else program.stderr.notice(`${placeOf(message)}: ${reason(error)}; it will be tried again`);
  if (final && !received) sink.display?.broken?.(message, error as Error);
  if (note) program.stderr.notice(note);
}

function outageListener({ stderr }: Program): OutageListener {
  return {
    waiting: ({ message, hint }) => stderr.notice(hint ? `${message}. ${hint}` : message),
    over: () => stderr.notice("the store is back"),
  };
}

/** Ends a worker whose command cannot run before any job has succeeded, since every job would fail likewise. */
function stoppingIfUnrunnable(handler: Handler): Handler {
  let proven = false;
  let givenUp = false;
  return async (opened) => {
    try {
      const result = await handler(opened);
      proven = true;
      return result;
    } catch (error) {
      const { message } = opened.received;
      if (!(error instanceof CannotRun) || !message.lease || (proven && !givenUp)) throw error;
      givenUp = true;
      throw new Fatal("handler", `${placeOf(message)}: ${error.message}, before any job had succeeded`, {
        hint: `${cannotRunHint("--exec")} The message was handed back.`,
      });
    }
  };
}

/** Gives each message to the sink. One message's failure is reported, and the next is taken; any other is thrown. */
export async function receive(
  source: MessageSource,
  sink: Sink,
  reception: Reception,
  program: Program,
): Promise<ReceptionEnd> {
  const { stdout, stderr, stop, abort } = program;
  const { concurrency = 1, mostLeases = Infinity, relay } = reception;
  const { command, display, mirror } = sink;
  const finish = display?.finish;
  const printing = (concurrency > 1 ? printInOrder : printInTurn)(sink.write, stdout);
  const wrapped = relay?.handler(printing.handler) ?? printing.handler;
  const handle = command ? stoppingIfUnrunnable(wrapped) : wrapped;
  let seen = 0;
  const handler: Handler = (opened) => {
    const { fields, message } = opened.received;
    seen++;
    stderr.trace?.(fields.correlation_id, `received ${formatSize(message.data.length)} on ${opened.subject}`);
    return handle(opened);
  };
  const onFailure = async (failure: Failure): Promise<void> => {
    if (!failure.received) seen++;
    report(failure, sink, program);
    await relay?.refuse?.(failure);
  };

  program.stopGently();
  let ending: Ending | undefined;
  try {
    ending = await consume(mirror?.turns.wrap(source) ?? source, handler, {
      ...reception,
      ...sink.reader,
      // No command is started after a signal for a message that can be had again.
      leavesStored: command !== undefined,
      gathering: finish && { finish, mostLeases: Math.min(mostLeases, MOST_GATHERED) },
      stop: command?.givenUp ? AbortSignal.any([stop, command.givenUp]) : stop,
      abort,
      outages: reception.waitsForStores ? outageListener(program) : undefined,
      onFailure,
      onSettled: (message) => {
        relay?.settled?.(message);
        mirror?.turns.settled(message);
      },
    });
    await printing.flush();
    command?.givenUp?.throwIfAborted();
    await relay?.finish?.();
    return ending;
  } catch (error) {
    await printing.flush().catch(() => {});
    if (!(error instanceof StdoutClosed)) throw error;
    stdout.abandon();
    return { reason: "stdout", taken: seen };
  } finally {
    mirror?.ended();
    await command?.close?.();
    await endLeftovers(program);
    if (ending || seen > 0) display?.ended?.();
  }
}

/** Receives, and throws if a signal or `--wait` ended it short of `--count`. */
export async function listen(
  source: MessageSource,
  sink: Sink,
  reception: Reception,
  program: Program,
): Promise<ReceptionEnd> {
  const outcome = await receive(source, sink, reception, program);
  const { reason, taken } = outcome;
  const { count = Infinity, wait = Infinity, finite } = reception;
  const counted = count < Infinity;
  const progress = counted ? `${taken} of ${plural(count, "message")}` : plural(taken, "message");
  if (reason === "stop" && (finite || counted)) throw program.interrupted(`after ${progress}`);
  // Printed output is its reader's to cut short, but saving and forwarding are not.
  const leavesFiles = sink.saves && (finite || counted);
  const leavesMessages = reception.relay !== undefined && finite;
  if (reason === "stdout" && (leavesFiles || leavesMessages)) {
    const work = leavesFiles ? "save" : "forward";
    throw new BridgeError("other", `stdout was closed after ${progress}, so more may be left to ${work}`, {
      hint: `To ${work} every message, send stdout to a file or to /dev/null.`,
    });
  }
  if (reason === "full") {
    throw new BridgeError("data", `the table ends after ${progress}, the most that may be unacknowledged`, {
      hint: "Run it again for the rest, or leave out --durable.",
    });
  }
  if (reason === "wait" && counted) {
    throw new BridgeError("timeout", `nothing came within --wait ${formatDuration(wait)}, after ${progress}`);
  }
  // The rest cannot come however long the wait, so it is not sat out.
  if (reason === "source" && counted && wait < Infinity) {
    throw new BridgeError("timeout", `--count is unmet: there was no more to --wait for after ${progress}`);
  }
  return outcome;
}

const CUT_OFF =
  "the broker ran on while this subscriber was cut off, as a slow consumer is; messages may be lost";

/** A command's options for a subscription: its backlog may go to disk, and lost messages are its failure. */
export function subscribeOptions(given: Subscribing, program: Program): SubscribeOptions {
  return {
    ...given,
    onLoss: (error) => program.fail(error),
    onOutage({ sameServer }): void {
      // While a broker is down, nothing can be published to it either.
      if (sameServer) program.fail(new BridgeError("data", CUT_OFF));
    },
  };
}

/** Subscribes, and calls `ready` once the server has confirmed it. */
export async function subscription(
  broker: Broker,
  subjects: string[],
  options: Subscribing,
  ready: () => Promise<void>,
  program: Program,
): Promise<MessageSource> {
  const { source } = await Subscription.open(broker, subjects, subscribeOptions(options, program));
  // Whoever waits for the ready file may send a signal at once.
  program.stopGently();
  await ready();
  return source;
}

/** What `--to` sends, if it is given: the results of the sink's command, or else the messages. */
export async function forwardingOf(
  to: ForwardingOptions | undefined,
  { command }: Sink,
): Promise<Forwarding | undefined> {
  return to && { ...to, answerer: await command?.answerer({ ...to.payloads, keepsEmpty: false }) };
}

/** The relay for `--to` on core NATS, if that flag is given. */
export async function relayOnCore(
  to: ForwardingOptions | undefined,
  sink: Sink,
  endpoints: Endpoints,
): Promise<Relay | undefined> {
  const forwarding = await forwardingOf(to, sink);
  return forwarding && new Forwarder(forwarding, await coreOutlet(endpoints, forwarding.subject));
}
