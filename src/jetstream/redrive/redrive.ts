// Moving dead letters back: each job is stored again, and only then is its letter removed.
import type { StreamInfo } from "@nats-io/jetstream";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { BridgeError, isKind, quote, within } from "../../common/errors.ts";
import { ApiError, type JetStream, mayPass } from "../jetstream.ts";
import { checkRemovable, removeMessage } from "../manage/remove.ts";
import { Continuity } from "../reading/continuity.ts";
import { getMessage, nextMessage } from "../reading/get_message.ts";
import { isMarker, type StoredMessage } from "../streams.ts";
import { dangerOf, type Job, jobIn } from "./letter.ts";
import { type Route, Routes } from "./routes.ts";
import { Misplaced } from "./target.ts";

/** Milliseconds between checks that the stream of dead letters has not gone back. */
const CHECK_INTERVAL = 100;

/** What became of one dead letter. `repeat` means that another run has sent it. */
export type Outcome =
  | { letter: StoredMessage; result: "sent" | "repeat"; subject: string }
  | { letter: StoredMessage; result: "kept"; error: BridgeError };

/** True if the broker has said no to a publish, and is otherwise well. */
function isRefusal(error: unknown): error is BridgeError {
  if (error instanceof PermissionRefused || error instanceof ApiError && !mayPass(error)) return true;
  return error instanceof BridgeError && isRefusal(error.cause);
}

/** The dead letters that a stream keeps on one subject, which may hold wildcards. */
export class Redrive {
  #js: JetStream;
  #source: StreamInfo;
  #subject: string;
  #dryRun: boolean;
  #routes: Routes;

  /** With `dryRun`, the outcomes are what they would be, and nothing is changed. */
  constructor(js: JetStream, source: StreamInfo, subject: string, dryRun: boolean) {
    checkRemovable(
      source.config,
      "deny_delete",
      "A dead letter is removed once it is sent, so as to go only once.",
    );
    this.#js = js;
    this.#source = source;
    this.#subject = subject;
    this.#dryRun = dryRun;
    this.#routes = new Routes(js);
  }

  /** Takes the letters that were there at the start, oldest first. Each is read just before it is sent. */
  async *run(): AsyncGenerator<Outcome> {
    const { config: { name }, state } = this.#source;
    const continuity = new Continuity(this.#js, this.#source);
    for (let seq = Math.max(1, state.first_seq); seq <= state.last_seq;) {
      const letter = await nextMessage(this.#js, name, [this.#subject], seq);
      if (!letter || continuity.age >= CHECK_INTERVAL) await continuity.check();
      if (!letter || letter.stored.seq > state.last_seq) return;
      seq = letter.stored.seq + 1;
      if (isMarker(letter)) continue;
      const outcome = await this.#send(letter);
      if (outcome.result !== "kept" && !this.#dryRun) {
        await removeMessage(this.#js, name, letter.stored.seq).catch((error) => {
          throw within(`dead letter ${letter.stored.seq} was sent, and cannot be removed`, error);
        });
      }
      yield outcome;
    }
  }

  async #send(letter: StoredMessage): Promise<Outcome> {
    const { stream, seq, time } = letter.stored;
    let job: Job;
    let route: Route | BridgeError;
    try {
      job = await jobIn(this.#js, letter, this.#subject);
      route = await this.#routes.find(job);
      if (route instanceof BridgeError) return { letter, result: "kept", error: route };
      const danger = dangerOf(this.#js, route.subject, this.#subject);
      if (danger) throw new BridgeError("data", `not sending to ${quote(route.subject)}: ${danger}`);
      const unfit = await route.target.obstacleTo(job);
      if (unfit) return { letter, result: "kept", error: unfit };
    } catch (error) {
      if (!isKind(error, "data")) throw error;
      return { letter, result: "kept", error };
    }
    const { subject } = job;
    const { target } = route;
    if (target.stale) {
      await target.scan(time);
      // That may have taken long enough for another run to send it, and for a work queue to forget it.
      if (!await getMessage(this.#js, stream, { seq })) return { letter, result: "repeat", subject };
    }
    try {
      const fresh = !target.has(job) && (this.#dryRun || await target.send(job, route.subject));
      return { letter, result: fresh ? "sent" : "repeat", subject };
    } catch (error) {
      if (!(error instanceof Misplaced || isRefusal(error))) throw within(`dead letter ${seq}`, error);
      this.#routes.block(job, error);
      return { letter, result: "kept", error };
    }
  }
}
