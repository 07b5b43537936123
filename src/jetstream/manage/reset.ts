// Starting a durable again. A server from 2.14 on mostly does it in one step; otherwise the durable is made anew.
import type { ConsumerConfig, ConsumerInfo, StreamInfo } from "@nats-io/jetstream";
import { Broker } from "../../nats/broker.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { BridgeError, reason, usage, within } from "../../common/errors.ts";
import { createConsumer } from "../consumers.ts";
import { CODES, hasCode, JetStream, unlessForbidden } from "../jetstream.ts";
import { type Range, stretchOf } from "../reading/history.ts";
import { durableInfo, findDurable, removeDurable } from "./durables.ts";

/** A reset that has been checked, and not begun. */
export interface Reset {
  stream: StreamInfo;
  name: string;
  /** The durable, or the stand-in that a killed reset left in its place. */
  durable: ConsumerInfo;
  /** The sequence number to start from. */
  from: number;
}

/** While a durable is made anew, a copy under this name keeps its settings, and its claim on messages. */
function standInFor(name: string): string {
  return `${name}-being-reset`;
}

/** Finds the durable and where it would start, or throws if it cannot start there. */
export async function planReset(
  js: JetStream,
  stream: StreamInfo,
  name: string,
  start: Pick<Range, "since" | "fromSeq">,
): Promise<Reset> {
  const { config, state } = stream;
  const durable = await durableInfo(js, config.name, name) ??
    await durableInfo(js, config.name, standInFor(name)).catch(unlessForbidden) ??
    await findDurable(js, config.name, name);
  const { from } = await stretchOf(js, stream, { subjects: [">"], ...start });
  if (from > state.last_seq + 1) {
    throw usage(
      `the stream ${config.name} ends at message ${state.last_seq}, so messages yet to come would be skipped`,
      `To take only new ones, give --from-seq ${state.last_seq + 1}.`,
    );
  }
  if (config.retention === "workqueue" && from > Math.max(1, state.first_seq)) {
    throw usage(
      `${config.name} is a work queue, in which skipped messages would stay for ever`,
      "Reset it without --since or --from-seq, or purge the stream.",
    );
  }
  return { stream, name, durable, from };
}

/** Carries out a reset. After a failure, the durable or its stand-in is still there. */
export async function resetDurable(js: JetStream, reset: Reset): Promise<void> {
  const { stream: { config: { name: stream } }, name, durable, from } = reset;
  const { deliver_policy: policy, opt_start_seq: earliest = 0 } = durable.config;
  // The server moves no durable to before the start that it was made with.
  const movable = js.isAtLeast(14) && durable.name === name &&
    (policy === "all" || policy === "by_start_sequence" && from >= earliest);
  const answer = movable &&
    await js.call<{ reset_seq: number }>(`CONSUMER.RESET.${stream}.${name}`, { seq: from }).catch(
      unlessForbidden,
    );
  if (answer && answer.reset_seq !== from) {
    throw new BridgeError("broker", `the server reset ${name} to message ${answer.reset_seq}, not ${from}`);
  }
  if (answer) return;
  // A signal must not fall between the removal and the making.
  const steady = new Broker(js.broker.connection, js.broker.settings);
  await remake(new JetStream(steady, js.reporter), reset).finally(() => steady.release());
}

async function remake(js: JetStream, { stream: { config }, name, durable, from }: Reset): Promise<void> {
  const stream = config.name;
  const standIn = standInFor(name);
  const create = (name: string, changes?: object): Promise<ConsumerInfo> =>
    js.retrying(() =>
      createConsumer(js, stream, name, { ...durable.config, name, durable_name: name, ...changes })
    );
  const startAt = (seq: number): Partial<ConsumerConfig> =>
    ({
      opt_start_time: undefined,
      ...seq > 1 && config.retention !== "workqueue"
        ? { deliver_policy: "by_start_sequence", opt_start_seq: seq }
        : { deliver_policy: "all", opt_start_seq: undefined },
    }) as Partial<ConsumerConfig>;

  let covered = durable.name === standIn;
  if (!covered) {
    // This changes nothing, and shows that this user may make such a durable.
    await create(name);
    // A work queue allows no second consumer, and a copy of a push consumer would deliver.
    covered = config.retention !== "workqueue" && !durable.config.deliver_subject &&
      await create(standIn, startAt(1)).then(() => true, (error) => {
        if (error instanceof PermissionRefused || hasCode(error, CODES.tooManyConsumers)) return false;
        throw error;
      });
    if (!covered && config.retention === "interest") {
      throw new BridgeError(
        "broker",
        `${name} must be made anew, and the interest stream ${stream} would drop its messages meanwhile`,
        { hint: `That needs a pull consumer, and leave to make a second one, ${standIn}.` },
      );
    }
  }
  const tidy = async (): Promise<void> => {
    if (covered) await removeDurable(js, stream, standIn).catch((error) => js.reporter.warn(reason(error)));
  };
  try {
    await removeDurable(js, stream, name);
    await create(name, startAt(from));
  } catch (error) {
    const kept = await durableInfo(js, stream, name)
      .then((still) => still ?? create(name, startAt(durable.ack_floor.stream_seq + 1))).catch(() =>
        undefined
      );
    if (kept) throw (await tidy(), within(`${name} was not reset`, error));
    throw new BridgeError("broker", `${name} may have been removed, and not made again: ${reason(error)}`, {
      cause: error,
      hint: covered
        ? `Run this again: its settings are kept in ${standIn}.`
        : `Its settings were ${JSON.stringify(durable.config)}`,
    });
  }
  await tidy();
}
