// What a message does to a mirror, and whether a later message in the stream makes that needless.
import { BridgeError, isKind } from "../../common/errors.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { REMOVED } from "../../envelope/types.ts";
import { REDRIVEN_FOR } from "../../jetstream/letters.ts";
import { headersOf, headerValue, type Message } from "../../nats/message.ts";
import { parentsOf, treePath } from "../../payload/folder/tree.ts";
import type { Opener, OpenMessage } from "../open_message.ts";
import type { ReadStretch } from "./order.ts";

/** A file's new content, or without a payload its removal. */
export interface Version {
  path: string;
  payload?: DecodedPayload;
}

/** The stream that a mirror reads. */
export interface MirroredStream {
  read: ReadStretch;
  /** The last sequence number in the mirror's range, as the stream stands now. */
  end(): Promise<number>;
  /** The folder may hold versions up to this sequence number already, from an earlier run. */
  savedUpTo: number;
}

/** The version that a message carries. A job that was redriven for a worker is an old message again, and has none. */
export function versionIn({ received, payloads }: OpenMessage): Version | undefined {
  const { message, fields } = received;
  if (headerValue(headersOf(message), REDRIVEN_FOR) !== undefined) return undefined;
  if (payloads.length === 0 && fields.msg_purpose === REMOVED) {
    return { path: treePath(fields.metadata.path) };
  }
  if (payloads.length !== 1) throw new BridgeError("data", "it is neither one file nor a removal");
  return { path: treePath(payloads[0].metadata.path), payload: payloads[0] };
}

/** Looks ahead in the stream. It reads each message once, follows no link, and keeps a number for each path. */
export class LaterVersions {
  #read: ReadStretch;
  #open: Opener;
  #signal: AbortSignal;
  /** What has been read: the messages after `#from`, up to `#to`. */
  #from = 0;
  #to = 0;
  /** For each path, the last message that makes it a file, a folder, or removes it. */
  #last = new Map<string, number>();
  /** For each path, the last message that makes it a file. */
  #lastFile = new Map<string, number>();
  #looking: Promise<unknown> = Promise.resolve();

  constructor(read: ReadStretch, open: Opener, signal: AbortSignal) {
    this.#read = read;
    this.#open = open;
    this.#signal = signal;
  }

  /** True if a message after `seq`, and up to `to`, decides what is at `path`. */
  supersede(path: string, seq: number, to: number): Promise<boolean> {
    const answer = this.#looking.then(async () => {
      await this.#readAhead(seq, to);
      const later = [this.#last.get(path), ...parentsOf(path).map((parent) => this.#lastFile.get(parent))];
      return later.some((other = 0) => other > seq);
    });
    this.#looking = answer.catch(() => {});
    return answer;
  }

  async #readAhead(seq: number, to: number): Promise<void> {
    if (seq < this.#from || seq >= this.#to) {
      this.#from = seq;
      this.#to = seq;
      this.#last.clear();
      this.#lastFile.clear();
    }
    for await (const batch of this.#read(this.#to + 1, to, this.#signal)) {
      for (const message of batch) await this.#note(message, message.stored.seq);
    }
    this.#signal.throwIfAborted();
    this.#to = Math.max(this.#to, to);
  }

  async #note(message: Message, seq: number): Promise<void> {
    let opened: OpenMessage | undefined;
    try {
      opened = this.#open(message);
      if (!opened || (opened.isWanted && !await opened.isWanted())) return;
      const version = versionIn(opened);
      if (!version) return;
      this.#last.set(version.path, seq);
      if (!version.payload) return;
      this.#lastFile.set(version.path, seq);
      for (const parent of parentsOf(version.path)) this.#last.set(parent, seq);
    } catch (error) {
      // The mirror stops at a broken message when its turn comes.
      if (!isKind(error, "data")) throw error;
    } finally {
      opened?.close();
    }
  }
}
