// Calls to the JetStream API, tried again while a server restarts or a cluster elects a leader.
import { abortable, backoffDelay, pause } from "../common/wait.ts";
import { toText } from "../common/bytes.ts";
import { BridgeError, isKind, messageOf } from "../common/errors.ts";
import { byAudience, option, phrase, type Text } from "../common/phrase.ts";
import { type Reporter, SILENT } from "../common/reporter.ts";
import type { Broker } from "../nats/broker.ts";
import { isClientError, PermissionRefused } from "../nats/client_errors.ts";
import { fromClient, type Message } from "../nats/message.ts";
import { PATIENCE } from "../nats/publisher.ts";
import { checkSubject } from "../nats/subject.ts";

/** The server's error codes that are told apart here. */
export const CODES = {
  consumerNotFound: 10014,
  tooManyConsumers: 10026,
  noMessage: 10037,
  streamNameInUse: 10058,
  streamNotFound: 10059,
  maxBytesRequired: 10113,
  streamOffline: 10118,
  noSuchTier: 10120,
  maxAckPendingTooHigh: 10121,
  inactiveThresholdTooHigh: 10153,
} as const;

/** Unavailable, stream offline, consumer offline, the same message id in flight, and too many requests. */
const PASSING_CODES = [10008, CODES.streamOffline, 10119, 10158, 10167];

/** An error in JetStream's answer. */
export class ApiError extends BridgeError {
  /** The server's `err_code`. */
  readonly code: number;

  /** Makes the error from the answer's `error` field. */
  constructor({ err_code, description }: { err_code: number; description: string }) {
    super("broker", `JetStream refused: ${description}`);
    this.code = err_code;
  }
}

/** Nothing answers on JetStream's subjects, or the connection is down. */
export class Unavailable extends BridgeError {
  /** Makes the error. */
  constructor(message: Text, hint?: Text) {
    super("broker", message, { hint });
  }
}

/** The server is older than release 2.10. Work that can do without JetStream takes it for a server that has none. */
export class ServerTooOld extends Unavailable {
  /** Makes the error. */
  constructor(version: string | undefined) {
    super(`JetStream needs nats-server 2.10 or newer, and this broker is ${version}`);
  }
}

/**
 * A reader's new consumer was never confirmed. For minutes after a node has died, a cluster still picks it at random
 * for such consumers, so the next try may well succeed.
 */
export class ConsumerNotPlaced extends BridgeError {
  /** Makes the error from the request's timeout. */
  constructor(cause: unknown) {
    super("timeout", messageOf(cause), { cause });
  }
}

/** True for an {@link ApiError} with this code. */
export function hasCode(error: unknown, code: number): boolean {
  return error instanceof ApiError && error.code === code;
}

/** For `catch`: turns the error with this code into undefined. */
export function unless(code: number): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, code)) throw error;
  };
}

/** For `catch`: turns a refusal by this user's permissions into undefined. */
export function unlessForbidden(error: unknown): undefined {
  if (!(error instanceof PermissionRefused)) throw error;
}

/** True for a failure that may be over in a moment. */
export function mayPass(error: unknown): boolean {
  if (error instanceof ServerTooOld) return false;
  return error instanceof ApiError
    ? PASSING_CODES.includes(error.code)
    : error instanceof Unavailable || isKind(error, "timeout");
}

/** The wait before retry number `retry` of something in JetStream. */
export function retryDelay(retry: number): number {
  return backoffDelay({ maxRetries: Infinity, baseDelay: 100, maxDelay: 1000 }, retry);
}

/** True if `name` can name a stream or a consumer. */
export function isName(name: string): boolean {
  return /^[^\s\p{Cc}.*>/\\]{1,255}$/u.test(name);
}

/** Throws unless `name` can name a stream or a consumer. */
export function checkName(name: string, what: string): void {
  if (isName(name)) return;
  throw new BridgeError("usage", `invalid ${what} name: it may hold no space, dot, slash, * or >`);
}

/** The JetStream API of one broker. */
export class JetStream {
  /** The connection. */
  readonly broker: Broker;
  /** What the API's subjects start with. */
  readonly prefix: string;
  /** Hears why a wait is long. */
  readonly reporter: Reporter;
  #hasAnswered = false;

  /** Uses the domain or prefix in the broker's settings, unless `other` is the prefix of another JetStream. */
  constructor(broker: Broker, reporter: Reporter = SILENT, other?: string) {
    const { jetstream_domain: domain, jetstream_api_prefix: prefix } = broker.settings;
    this.broker = broker;
    this.reporter = reporter;
    const own = domain ? `$JS.${domain}.API` : prefix?.replace(/\.$/, "") ?? "$JS.API";
    this.prefix = other ?? own;
    checkSubject(this.prefix, "publish", "JetStream prefix");
  }

  /** Milliseconds to keep trying. A lone server that has never answered is not waited for. */
  get patience(): number {
    const { connection: { info }, timeout, outages } = this.broker;
    return this.#hasAnswered || outages > 0 || (info?.cluster && info.jetstream) ? PATIENCE * timeout : 0;
  }

  /** True if the server is release 2.`minor` or later. */
  isAtLeast(minor: number): boolean {
    const [major, its] = (this.broker.connection.info?.version ?? "3.0").split(".").map(Number);
    return major > 2 || its >= minor;
  }

  /** The error for work that a lost connection has cut off. */
  disconnected(): Unavailable {
    return new Unavailable(`lost the connection to the broker at ${this.broker.url}`);
  }

  /** Calls an operation, such as `STREAM.INFO.ORDERS`, until it answers or the time for retries runs out. */
  call<T>(operation: string, body?: object): Promise<T> {
    return this.retrying(() => this.callOnce<T>(operation, body));
  }

  /** Tries something until it works, fails for good, or the time for retries runs out. */
  async retrying<T>(attempt: () => Promise<T>): Promise<T> {
    const recovery = new Recovery(this, false);
    while (true) {
      try {
        return await attempt();
      } catch (error) {
        await recovery.failed(error, this.broker.signal);
      }
      this.broker.check();
    }
  }

  /** Calls an operation once. */
  async callOnce<T>(operation: string, body?: object): Promise<T> {
    const answer = JSON.parse(toText((await this.ask(operation, body)).data));
    const error = answer.error && new ApiError(answer.error);
    if (!error || mayPass(error)) this.#hasAnswered = true;
    if (error) throw error;
    return answer;
  }

  /** Sends one request to the API, and gives the answer unread. */
  async ask(operation: string, body?: object): Promise<Message> {
    const { broker } = this;
    broker.check();
    if (!broker.up) throw this.disconnected();
    if (!this.isAtLeast(10)) throw new ServerTooOld(broker.connection.info?.version);
    const timeout = Math.min(Math.ceil(broker.timeout), 3_600_000);
    const asking = broker.connection.request(`${this.prefix}.${operation}`, body && JSON.stringify(body), {
      timeout,
    });
    const explained = asking.catch((cause) => Promise.reject(this.#explain(cause)));
    return fromClient(await abortable(explained, broker.signal));
  }

  #explain(error: Error): BridgeError {
    const cause = error.cause ?? error;
    if (isClientError(cause, "PermissionViolationError")) return new PermissionRefused(cause);
    if (isClientError(cause, "TimeoutError")) return this.broker.silence("JetStream");
    if (isClientError(cause, "NoResponders")) {
      return new Unavailable(
        "JetStream is not available on this broker",
        byAudience({
          command: phrase`Start it with -js, or check ${option("js-domain")}.`,
          library: phrase`Start it with -js, or set ${option("store")} to a file server.`,
        }),
      );
    }
    return new BridgeError("broker", phrase`cannot ask JetStream: ${messageOf(cause)}`, { cause });
  }
}

/** Milliseconds of a fault before it is mentioned, and between mentions. */
const FIRST_NOTICE = 2000;
const NEXT_NOTICE = 30_000;
/** The retries that placing a consumer gets, however long they take. With one node of three dead, each fails one time in three. */
const PLACING_RETRIES = 15;

/** Paces the recovery from faults, and says so when it takes long. */
export class Recovery {
  #js: JetStream;
  #endless: boolean;
  #since: number | undefined;
  #retries = 0;
  #noticeAt = 0;

  /** An `endless` reader never gives up on a fault that may pass. Any other does when the time for retries runs out. */
  constructor(js: JetStream, endless: boolean) {
    this.#js = js;
    this.#endless = endless;
  }

  /** True from a fault until {@link succeeded}. */
  get recovering(): boolean {
    return this.#since !== undefined;
  }

  /** Records that all is well. */
  succeeded(): void {
    this.#since = undefined;
    this.#retries = 0;
  }

  /** Waits before the next try, or throws `error` if there should be none. After `stop`, it does neither. */
  async failed(error: unknown, stop: AbortSignal | undefined): Promise<void> {
    if (stop?.aborted) return;
    // An answer that never came has been waited for already.
    if (!this.recovering) this.#noticeAt = Date.now() + (isKind(error, "timeout") ? 0 : FIRST_NOTICE);
    this.#since ??= Date.now();
    const hasTime = this.#endless || Date.now() - this.#since < this.#js.patience;
    const hasRetries = error instanceof ConsumerNotPlaced && this.#retries < PLACING_RETRIES;
    if (!mayPass(error) || !(hasTime || hasRetries)) throw error;
    if (Date.now() >= this.#noticeAt) {
      this.#js.reporter.notice(phrase`${messageOf(error)}; still trying`);
      this.#noticeAt = Date.now() + NEXT_NOTICE;
    }
    const delay = retryDelay(this.#retries);
    this.#retries++;
    await pause(delay, stop);
  }
}
