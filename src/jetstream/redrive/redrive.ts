// Moving dead letters back: each job is stored again, and only then is its letter removed.
import type { StreamInfo } from "@nats-io/jetstream";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { BridgeError, isKind, quote, within } from "../../common/errors.ts";
import { ApiError, type JetStream, mayPass } from "../jetstream.ts";
import type { Renew } from "../letters.ts";
import { checkRemovable, removeMessage } from "../manage/remove.ts";
import { Continuity } from "../reading/losses.ts";
import { nextMessage } from "../reading/get_message.ts";
import { isMarker, type StoredMessage } from "../streams.ts";
import { dangerOf, type FailedJob, jobIn, originOf } from "./letter.ts";
import { NotKept, Routes } from "./routes.ts";

/** What became of one dead letter. `repeat` means that another run has sent it. */
export type LetterFate =
  | { letter: StoredMessage; result: "sent" | "repeat"; subject: string }
  | { letter: StoredMessage; result: "kept"; error: BridgeError };

/** True if the broker has said no to a publish, and is otherwise well. */
function isRefusal(error: unknown): error is BridgeError {
  if (error instanceof PermissionRefused || error instanceof ApiError && !mayPass(error)) return true;
  return error instanceof BridgeError && isRefusal(error.cause);
}

/** Which letters to send. */
export interface RedriveOptions {
  /** The subject that they are kept on, which may hold wildcards. */
  subject: string;
  /** Only those that name this durable. Default: all. */
  durable?: string;
  /** The outcomes are what they would be, and nothing is changed. */
  dryRun: boolean;
  /** Makes the links of a job last. */
  renew: Renew;
}

/** The dead letters that a stream keeps on one subject. */
export class Redrive {
  #js: JetStream;
  #source: StreamInfo;
  #subject: string;
  #durable: string | undefined;
  #dryRun: boolean;
  #renew: Renew;
  #routes: Routes;

  constructor(js: JetStream, source: StreamInfo, { subject, durable, dryRun, renew }: RedriveOptions) {
    checkRemovable(
      source.config,
      "deny_delete",
      "A dead letter is removed once it is sent, so as to go only once.",
    );
    this.#js = js;
    this.#source = source;
    this.#subject = subject;
    this.#durable = durable;
    this.#dryRun = dryRun;
    this.#renew = renew;
    this.#routes = new Routes(js);
  }

  /** Takes the letters that were there at the start, oldest first. Each is read just before it is sent. */
  async *run(): AsyncGenerator<LetterFate> {
    const { config: { name }, state } = this.#source;
    const continuity = new Continuity(this.#js, this.#source);
    for (let seq = Math.max(1, state.first_seq); seq <= state.last_seq;) {
      const letter = await nextMessage(this.#js, name, [this.#subject], seq);
      if (!letter || continuity.hasReconnected) await continuity.check();
      if (!letter || letter.stored.seq > state.last_seq) return;
      seq = letter.stored.seq + 1;
      if (isMarker(letter)) continue;
      if (this.#durable && originOf(letter).durable !== this.#durable) continue;
      const outcome = await this.#send(letter);
      if (outcome.result !== "kept" && !this.#dryRun) {
        await removeMessage(this.#js, name, letter.stored.seq).catch((error) => {
          throw within(`dead letter ${letter.stored.seq} was sent, and cannot be removed`, error);
        });
      }
      yield outcome;
    }
  }

  async #send(letter: StoredMessage): Promise<LetterFate> {
    let job: FailedJob | undefined;
    try {
      job = await jobIn(this.#js, letter, this.#subject);
      const route = await this.#routes.find(job);
      if (route instanceof BridgeError) return { letter, result: "kept", error: route };
      const danger = dangerOf(this.#js, route.subject, this.#subject);
      if (danger) throw new BridgeError("data", `not sending to ${quote(route.subject)}: ${danger}`);
      const parcel = await route.target.pack(job, route.subject, route.addressee);
      const isFresh = this.#dryRun || await route.target.send(parcel, this.#renew);
      return { letter, result: isFresh ? "sent" : "repeat", subject: job.subject };
    } catch (error) {
      if (error instanceof NotKept || isRefusal(error)) {
        if (job) this.#routes.block(job, error);
      } else if (!isKind(error, "data")) throw within(`dead letter ${letter.stored.seq}`, error);
      return { letter, result: "kept", error };
    }
  }
}
