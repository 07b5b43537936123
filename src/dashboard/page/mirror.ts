// The page's copy of the command's history.
import type { Status, Update } from "../protocol.ts";
import { getJson, Refused } from "./api.ts";
import { type Message, toMessage } from "./messages.ts";

/** Milliseconds after which a command that does not answer, as when it is suspended, counts as gone. */
const TIMEOUT = 10_000;

export type State = "Connecting" | "Live" | "Broker down" | "Ended" | "Disconnected" | "Expired";

function stateOf({ ended, down }: Status): State {
  if (ended) return "Ended";
  return down ? "Broker down" : "Live";
}

/** Follows the history. It drops what the command has dropped, and so has the same bounds. */
export class Mirror {
  /** Oldest first. Each update makes a new list, so that an old one can be held on to. */
  messages: Message[] = [];
  status: Status = { source: "", received: 0, down: false, ended: false, folded: [] };
  state: State = "Connecting";

  /** Asks for news, and calls `changed` after each answer, until another run of the command has the port. */
  async follow(changed: (added: Message[]) => void): Promise<void> {
    while (this.state !== "Expired") {
      let delay = 2000;
      let added: Message[] = [];
      try {
        const update = await this.#ask();
        added = this.#take(update);
        delay = this.#newest < update.last ? 0 : 150;
      } catch (error) {
        this.state = error instanceof Refused && error.status === 403 ? "Expired" : "Disconnected";
      }
      changed(added);
      await new Promise((resolve) => setTimeout(resolve, delay));
    }
  }

  get #newest(): number {
    return this.messages.at(-1)?.id ?? 0;
  }

  #ask(): Promise<Update> {
    const query = { after: this.#newest, ...this.state === "Connecting" && { now: 1 } };
    return getJson<Update>("messages", query, { signal: AbortSignal.timeout(TIMEOUT) });
  }

  #take({ messages, ...status }: Update): Message[] {
    const added = messages.map(toMessage);
    if (added.length > 0) this.messages = this.messages.filter(({ id }) => id >= status.first).concat(added);
    this.status = status;
    this.state = stateOf(status);
    return added;
  }
}
