// A tunnel's subjects, and one process's connections on them. docs/tunnel.md is the specification.
import { EMPTY } from "../common/bytes.ts";
import { BridgeError, quote, usage } from "../common/errors.ts";
import type { Text } from "../common/phrase.ts";
import type { Connection } from "../connection/connection.ts";
import { HEAD, hex, randomId } from "../connection/frames.ts";
import { HEARTBEAT, Multiplexer } from "../connection/multiplexer.ts";
import type { Broker } from "../nats/broker.ts";

type Role = "expose" | "connect";

/** Every subject of one tunnel. */
export class Subjects {
  readonly name: string;
  #prefix: string;

  /** A name is one token, so that permission for one tunnel is never permission for another. */
  constructor(name: string) {
    if (!/^[\p{L}\p{N}_-]{1,64}$/u.test(name)) {
      throw usage(`invalid tunnel name ${quote(name)}`, "A name is up to 64 letters, digits, - and _.");
    }
    this.name = name;
    this.#prefix = `natsbridge.tunnel.${name}`;
  }

  /** Where a connection is asked for. */
  open(connection: string): string {
    return `${this.#prefix}.open.${connection}`;
  }

  /** Where one process takes frames. The connection's id follows. */
  inbox(role: Role, process: bigint): string {
    return `${this.#prefix}.${role}.${hex(process)}`;
  }
}

/** Timeouts for which the other end may be silent. */
const SILENT_TIMEOUTS = 3;

function nobodyExposes({ name }: Subjects): BridgeError {
  return new BridgeError("no-responders", `nobody exposes ${name}`, {
    hint: `Run \`natsbridge tunnel expose ${name} HOST:PORT\` where the service can be reached.`,
  });
}

/** One process's end of a tunnel. */
export class TunnelEnd {
  readonly multiplexer: Multiplexer;
  #subjects: Subjects;
  #role: Role;
  #failed = new AbortController();

  /** Subscribes. Follow it with {@link confirm}. */
  constructor(broker: Broker, subjects: Subjects, role: Role) {
    this.#subjects = subjects;
    this.#role = role;
    const process = randomId();
    this.multiplexer = new Multiplexer(broker, {
      process,
      inbox: subjects.inbox(role, process),
      longestGreeting: broker.timeout,
      longestSilence: SILENT_TIMEOUTS * Math.max(broker.timeout, HEARTBEAT),
      gone: (hasGreeted) =>
        hasGreeted ? new BridgeError("data", "the other end has gone") : nobodyExposes(subjects),
      ungreeted: () => broker.silence(`anybody who exposes ${subjects.name}`),
      onStray: ({ from }, id) => this.reject(from, id, "reset", "it no longer has this connection"),
    });
    broker.on((event) => {
      if (event.type !== "refused" && event.type !== "closed") return;
      this.#failed.abort(event.error);
      this.multiplexer.failAll(event.error);
    });
  }

  /** Aborts when no connection can be carried any more: a permission is missing, or the broker is gone for good. */
  get failed(): AbortSignal {
    return this.#failed.signal;
  }

  /** Throws unless the broker allows this end all that it will do. It tries that with messages that name no connection. */
  async confirm(): Promise<void> {
    const { broker } = this.multiplexer;
    if (broker.maxPayload < 2 * HEAD) {
      throw new BridgeError("broker", `max_payload is ${broker.maxPayload}, and a tunnel needs ${2 * HEAD}`);
    }
    if (this.#role === "connect") broker.send({ subject: this.#to(undefined, "check"), data: EMPTY });
    broker.send({ subject: this.#to(0n, "check"), data: EMPTY });
    await broker.flush();
    this.failed.throwIfAborted();
  }

  /** Keeps a connection for as long as `use` runs. */
  async run(id: string, use: (connection: Connection) => Promise<void>): Promise<void> {
    try {
      await use(this.multiplexer.add(id, (peer) => this.#to(peer, id)));
    } finally {
      this.multiplexer.remove(id);
    }
  }

  /** Answers for a connection that is not kept. */
  reject(peer: bigint, id: string, type: "reset" | "refuse", why: Text): void {
    this.multiplexer.reject(this.#to(peer, id), id, type, why);
  }

  /** Without a `peer`, a frame goes to whoever exposes the name. */
  #to(peer: bigint | undefined, id: string): string {
    if (peer === undefined) return this.#subjects.open(id);
    return `${this.#subjects.inbox(this.#role === "expose" ? "connect" : "expose", peer)}.${id}`;
  }
}
