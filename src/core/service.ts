// What `nats service` asks of a responder: the PING, INFO and STATS of NATS's ADR-32.
import { toBytes } from "../common/bytes.ts";
import { quote, reason, usage } from "../common/errors.ts";
import { uuid } from "../common/shims.ts";
import { VERSION } from "../common/version.ts";
import type { Broker } from "../nats/broker.ts";
import { headerText } from "../nats/message.ts";
import { subjectProblem } from "../nats/subject.ts";

/** What a service answers on. */
export interface Endpoint {
  subject: string;
  queue: string | undefined;
}

export function checkServiceName(name: string): void {
  if (/^[\w-]+$/.test(name)) return;
  throw usage(`invalid service name ${quote(name)}: it takes letters, digits, - and _`);
}

/** `nats service` takes only a semantic version. */
export function checkServiceVersion(version: string): void {
  if (/^(?:0|[1-9]\d*)(?:\.(?:0|[1-9]\d*)){2}(?:-[\dA-Za-z.-]+)?(?:\+[\dA-Za-z.-]+)?$/.test(version)) return;
  throw usage(`invalid service version ${quote(version)}: it takes a semantic version, such as 1.4.0`);
}

/** A responder's name and counts. */
export class NatsService {
  #identity: { name: string; id: string; version: string; metadata: object };
  #endpoint: { name: string; subject: string; queue_group: string };
  #started = new Date().toISOString();
  #requests = 0;
  #errors = 0;
  #lastError = "";
  #nanoseconds = 0;

  constructor(name: string, { subject, queue = "" }: Endpoint, version: string = VERSION) {
    this.#identity = { name, id: uuid().replaceAll("-", ""), version, metadata: {} };
    this.#endpoint = { name: "default", subject, queue_group: queue };
  }

  /** Answers the questions that are put to every service, to those of its name, and to itself. */
  announce(broker: Broker): void {
    const { name, id } = this.#identity;
    const answers = {
      PING: () => ({}),
      INFO: () => ({ description: "natsbridge reply", endpoints: [{ ...this.#endpoint, metadata: {} }] }),
      STATS: () => ({ started: this.#started, endpoints: [this.#stats()] }),
    };
    for (const [verb, answer] of Object.entries(answers)) {
      const type = `io.nats.micro.v1.${verb.toLowerCase()}_response`;
      for (const subject of [`$SRV.${verb}`, `$SRV.${verb}.${name}`, `$SRV.${verb}.${name}.${id}`]) {
        broker.listen(subject, ({ reply }) => {
          if (!broker.up || reply.startsWith("$") || subjectProblem(reply, "publish")) return;
          broker.send({
            subject: reply,
            data: toBytes(JSON.stringify({ type, ...this.#identity, ...answer() })),
          });
        });
      }
    }
  }

  #stats(): object {
    return {
      ...this.#endpoint,
      num_requests: this.#requests,
      num_errors: this.#errors,
      last_error: this.#lastError,
      processing_time: Math.round(this.#nanoseconds),
      average_processing_time: Math.round(this.#nanoseconds / (this.#requests || 1)),
    };
  }

  /** Counts a request that has been opened, and the time that `work` takes on it. */
  async count<T>(work: () => Promise<T>): Promise<T> {
    const start = performance.now();
    this.#requests++;
    try {
      return await work();
    } finally {
      this.#nanoseconds += (performance.now() - start) * 1e6;
    }
  }

  /** Counts a failure. One of a request that could not be opened is a request too. */
  countFailure(error: unknown, wasOpened: boolean): void {
    if (!wasOpened) this.#requests++;
    this.#errors++;
    this.#lastError = headerText(reason(error));
  }
}
