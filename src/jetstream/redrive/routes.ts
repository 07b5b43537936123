// Where a job must be published, to be stored again under the subject that its worker knew it by.
import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { covers } from "../../nats/subject.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { filtersOf } from "../consumers.ts";
import { type JetStream, unlessForbidden } from "../jetstream.ts";
import { durableInfo } from "../manage/durables.ts";
import { findStream, streamInfo, streamsHolding } from "../streams.ts";
import { publishedAs, transformed } from "../transform.ts";
import type { Job } from "./letter.ts";
import { type Addressee, Target } from "./target.ts";

/** Subjects whose route is remembered. */
const REMEMBERED = 1000;

/** A job's stream, the subject to publish it on, and its durable unless it goes to all. */
export interface Route {
  target: Target;
  subject: string;
  addressee: Addressee | undefined;
}

function keyOf({ stream, durable, subject }: Job): string {
  return `${subject} ${stream} ${durable}`;
}

function mayGive(transform: { dest: string } | undefined, subject: string): boolean {
  return Boolean(transform?.dest) && covers(transformed(transform!.dest), subject);
}

/** True if a stream may have given a message this subject while copying it from another. */
function renamesCopies({ mirror, sources = [] }: StreamConfig, subject: string): boolean {
  return [mirror, ...sources].flatMap((source) => source?.subject_transforms ?? [])
    .some((transform) => transform.dest !== (transform.src || ">") && mayGive(transform, subject));
}

/** True if what is stored in the stream `name` comes to the stream with these settings. */
function isFedBy(config: StreamConfig, name: string): boolean {
  return [config, config.mirror, ...config.sources ?? []].some((source) => source?.name === name);
}

/** Nothing is published on the chance that a stream takes it: a subscriber would get it at every run. */
export class Routes {
  #js: JetStream;
  #targets = new Map<string, Target>();
  #known = new Map<string, Route | BridgeError>();

  constructor(js: JetStream) {
    this.#js = js;
  }

  /** A job's route, or why it cannot be sent. */
  async find(job: Job): Promise<Route | BridgeError> {
    const route = this.#known.get(keyOf(job)) ?? await this.#lookUp(job);
    if (this.#known.size >= REMEMBERED) this.#known.clear();
    this.#known.set(keyOf(job), route);
    return route;
  }

  /** Has later jobs on this one's subject stay, for the same reason. */
  block(job: Job, error: BridgeError): void {
    this.#known.set(keyOf(job), error);
  }

  async #lookUp(job: Job): Promise<Route | BridgeError> {
    const origin = await this.#originOf(job);
    const info = mayGive(origin?.config.subject_transform, job.subject) ? origin : await this.#holderOf(job);
    if (origin && origin.config.name !== info?.config.name && renamesCopies(origin.config, job.subject)) {
      return new BridgeError(
        "broker",
        `the stream ${origin.config.name} copied it with subject_transforms, so its first subject is unknown`,
      );
    }
    if (!info) return new BridgeError("broker", `no stream holds the subject ${quote(job.subject)}`);
    const { name, subject_transform: transform } = info.config;
    const subject = publishedAs(info.config, job.subject);
    if (!subject) {
      return new BridgeError(
        "broker",
        `the stream ${name} has a subject_transform from ${transform!.src || ">"} to ${transform!.dest}, ` +
          `and no subject is known that it would store as ${quote(job.subject)}`,
      );
    }
    const target = this.#targets.get(name) ?? new Target(this.#js, info);
    this.#targets.set(name, target);
    return { target, subject, addressee: origin && await this.#addresseeOf(job, origin, info) };
  }

  /** The durable in which the job failed, if it is sure to get the job. Else every durable would pass over the job. */
  async #addresseeOf(job: Job, origin: StreamInfo, target: StreamInfo): Promise<Addressee | undefined> {
    const { durable } = job;
    const stream = origin.config.name;
    if (!durable || !isFedBy(origin.config, target.config.name)) return undefined;
    // A work queue gives a job to one durable only, and would delete a job that was passed over.
    if ([origin, target].some(({ config }) => config.retention === "workqueue")) return undefined;
    try {
      const info = await durableInfo(this.#js, stream, durable);
      const readsIt = info && filtersOf(info.config).some((filter) => covers(filter, job.subject));
      return readsIt ? { stream, durable } : undefined;
    } catch (error) {
      // Where there is no second durable, it does not matter which the first is.
      const isAlone = stream === target.config.name && origin.state.consumer_count <= 1;
      if (error instanceof PermissionRefused && isAlone) return undefined;
      throw error;
    }
  }

  /** The stream in which the job failed, if the letter names one that can be asked. */
  async #originOf({ stream }: Job): Promise<StreamInfo | undefined> {
    return stream ? await streamInfo(this.#js, stream).catch(unlessForbidden) : undefined;
  }

  async #holderOf({ subject }: Job): Promise<StreamInfo | undefined> {
    const [name] = await streamsHolding(this.#js, subject);
    return name ? await findStream(this.#js, [], name) : undefined;
  }
}
