// Starting a durable again. A server from 2.14 on mostly does it in one step; otherwise the durable is made anew.
import type { ConsumerConfig, ConsumerInfo, StreamInfo } from "@nats-io/jetstream";
import { Broker } from "../../nats/broker.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { BridgeError, messageOf, usage, within } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { createConsumer, freshMetadata, setMetadata } from "../consumers.ts";
import { CODES, hasCode, JetStream, unlessForbidden } from "../jetstream.ts";
import { type Range, stretchOf } from "../reading/history.ts";
import { durableInfo, findDurable, removeDurable } from "./durables.ts";

/** A reset that has been checked, and not begun. */
export interface Reset {
  stream: StreamInfo;
  name: string;
  /** The durable, or the backup that a killed reset left in its place. */
  durable: ConsumerInfo;
  /** The sequence number to start from. */
  from: number;
}

/** While a durable is made anew, a copy under this name keeps its settings, and its claim on messages. */
function backupNameOf(name: string): string {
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
    await durableInfo(js, config.name, backupNameOf(name)).catch(unlessForbidden) ??
    await findDurable(js, config.name, name);
  const { from } = await stretchOf(js, stream, { subjects: [">"], ...start });
  if (from > state.last_seq + 1) {
    throw usage(
      `the stream ${config.name} ends at message ${state.last_seq}, so messages yet to come would be skipped`,
      phrase`To take only new ones, give ${option("from-seq", state.last_seq + 1)}.`,
    );
  }
  if (config.retention === "workqueue" && from > Math.max(1, state.first_seq)) {
    throw usage(
      `${config.name} is a work queue, in which skipped messages would stay for ever`,
      phrase`Reset it without ${option("since")} or ${option("from-seq")}, or purge the stream.`,
    );
  }
  return { stream, name, durable, from };
}

/** Carries out a reset. After a failure, the durable or its backup is still there. */
export async function resetDurable(js: JetStream, reset: Reset): Promise<void> {
  const { stream: { config: { name: stream } }, name, durable, from } = reset;
  const { deliver_policy: policy, opt_start_seq: earliest = 0 } = durable.config;
  // The server moves no durable to before the start that it was made with.
  const movable = js.isAtLeast(14) && durable.name === name &&
    (policy === "all" || policy === "by_start_sequence" && from >= earliest);
  // The new run comes first, so that no result of a job that is done again can be dropped as a repeat.
  if (movable) await setMetadata(js, durable, freshMetadata(durable.config.metadata));
  const answer = movable &&
    await js.call<{ reset_seq: number }>(`CONSUMER.RESET.${stream}.${name}`, { seq: from }).catch(
      unlessForbidden,
    );
  if (answer && answer.reset_seq !== from) {
    throw new BridgeError("broker", `the server reset ${name} to message ${answer.reset_seq}, not ${from}`);
  }
  if (answer) return;
  // A signal must not fall between the removal and the making.
  const uninterruptible = new Broker(js.broker.connection, js.broker.settings);
  await remake(new JetStream(uninterruptible, js.reporter), reset).finally(() => uninterruptible.release());
}

async function remake(js: JetStream, { stream: { config }, name, durable, from }: Reset): Promise<void> {
  const stream = config.name;
  const backup = backupNameOf(name);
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

  let hasBackup = durable.name === backup;
  if (!hasBackup) {
    // Making the durable again as it is changes nothing, and shows that this user will be allowed to make it.
    await create(name);
    // A work queue allows no second consumer, and a copy of a push consumer would deliver.
    if (config.retention !== "workqueue" && !durable.config.deliver_subject) {
      try {
        await create(backup, startAt(1));
        hasBackup = true;
      } catch (error) {
        if (!(error instanceof PermissionRefused || hasCode(error, CODES.tooManyConsumers))) throw error;
      }
    }
    if (!hasBackup && config.retention === "interest") {
      throw new BridgeError(
        "broker",
        `${name} must be made anew, and the interest stream ${stream} would drop its messages meanwhile`,
        { hint: `That needs a pull consumer, and leave to make a second one, ${backup}.` },
      );
    }
  }
  const removeBackup = async (): Promise<void> => {
    if (hasBackup) {
      await removeDurable(js, stream, backup).catch((error) => js.reporter.warn(messageOf(error)));
    }
  };
  const restore = async (): Promise<void> => {
    if (!await durableInfo(js, stream, name)) await create(name, startAt(durable.ack_floor.stream_seq + 1));
  };
  try {
    await removeDurable(js, stream, name);
    await create(name, { ...startAt(from), metadata: freshMetadata(durable.config.metadata) });
  } catch (error) {
    if (await restore().then(() => true, () => false)) {
      await removeBackup();
      throw within(`${name} was not reset`, error);
    }
    const problem = phrase`${name} may have been removed, and not made again: ${messageOf(error)}`;
    throw new BridgeError("broker", problem, {
      cause: error,
      hint: hasBackup
        ? `Run this again: its settings are kept in ${backup}.`
        : `Its settings were ${JSON.stringify(durable.config)}`,
    });
  }
  await removeBackup();
}
