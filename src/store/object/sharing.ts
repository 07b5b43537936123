// A leaf link passes the Object Store's subjects on, so a bucket of the same name beyond it stores all that this one
// is sent. No request shows that: only the second answer to a publish does.
import { EMPTY } from "../../common/bytes.ts";
import { Condition } from "../../common/wait.ts";
import { parseAck } from "../../jetstream/acks.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";

/** Milliseconds that a second bucket has to answer. */
const SECOND_ANSWER = 150;

/** The metadata key with the time at which an object's own bucket was made, which tells a copy from the original. */
export const HOME_KEY = "natsbridge-bucket-created";

/** Counts the streams that take a subject, by a message that each of them refuses. */
export class SharingProbe {
  #answers = 0;
  #answered = new Condition();
  #started = performance.now();
  #stop: () => void;

  /** Sends the message. */
  constructor(js: JetStream, subject: string) {
    const { broker } = js;
    const reply = broker.inbox();
    const subscription = broker.listen(reply, (answer) => {
      if (parseAck(answer)) this.#answers++;
      this.#answered.notify();
    });
    this.#stop = () => subscription.unsubscribe();
    // No stream can have a dot in its name.
    if (broker.connected) {
      broker.send({ subject, reply, data: EMPTY, headers: [["Nats-Expected-Stream", "."]] });
    }
  }

  /** True if more than one stream has answered. With `wait`, a second one gets a moment. */
  isShared(wait: boolean): Promise<boolean> {
    const left = wait ? this.#started + SECOND_ANSWER - performance.now() : 0;
    return this.#answered.until(() => this.#answers > 1, left);
  }

  close(): void {
    this.#stop();
  }
}

/** The start of a warning that a bucket is shared. */
export function sharedBucket(bucket: string): string {
  return `a broker across a leaf link also has an Object Store bucket ${bucket}`;
}
