// The state of the link to the upstream, which the broker tells only in its log.
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { redact } from "../../common/urls.ts";
import { after } from "../../common/wait.ts";
import type { Upstream } from "./upstream.ts";

/** Milliseconds that a link must last to count as up. The log has it as made before the login is answered. */
const SETTLE = 1000;
const SETTLE_AFTER_REFUSAL = 3000;

const HINTS: [RegExp, Text][] = [
  [
    /wrong port/i,
    "That is a port for clients: give the one under `leafnodes` in its configuration, often 7422.",
  ],
  [/authoriz|authentic/i, phrase`Check the login in the URL, or ${option("upstream-creds")}.`],
  [/duplicate/i, "Another edge has this name: if the data folder is a copy, delete its file `domain`."],
  [/certificate|x509/i, "On Linux, SSL_CERT_FILE names an authority to trust."],
];

/** Says when the link comes up, goes down or is refused, once for each change. */
export class LinkWatcher {
  #name: string;
  #reporter: Reporter;
  #state: "up" | "down" | "refused" | undefined;
  #said = "";
  /** The first error on the current connection. */
  #error: string | undefined;
  /** Whether a leaf port has answered on the current connection. */
  #greeted = false;
  #cancel = (): void => {};
  #closed = false;

  /** Watches the link to `upstream`. */
  constructor({ urls }: Upstream, reporter: Reporter) {
    this.#name = urls.map(redact).join(", ");
    this.#reporter = reporter;
  }

  /** Takes a line of the broker's log. */
  readLine(line: string): void {
    if (this.#closed) return;
    const unreachable = /Error trying to connect as leafnode .*: (.*)/.exec(line);
    if (unreachable) return this.#down(unreachable[1]);
    const [, level, text] = /^\[(\w+)\] \S+ - lid(?:_ws)?:\d+ - (?:.*? - (?=Leafnode))?(.*)/.exec(line) ?? [];
    if (!text) return;
    if (text.startsWith("Leafnode connection created")) {
      this.#error = undefined;
      this.#greeted = false;
    } else if (text.startsWith("JetStream using domains")) {
      this.#greeted = true;
      this.#cancel();
      this.#cancel = after(this.#state === "refused" ? SETTLE_AFTER_REFUSAL : SETTLE, () => this.#say("up"));
    } else if (text.startsWith("Leafnode connection closed")) {
      this.#cancel();
      const why = text.replace(/^.*?closed:? ?| - Remote:.*/g, "");
      if (this.#error && !/stale|timeout|EOF|reset/i.test(this.#error)) this.#refused(this.#error);
      else if (/wrong port|authentic|TLS|protocol|parse/i.test(why)) this.#refused(why);
      else this.#down(this.#greeted ? why : `no leaf node answers there: ${why}`);
    } else if (level === "ERR") {
      const error = text.replace(/^Leafnode Error '?|'$/g, "");
      // The link stays, and what it may not carry is dropped.
      if (/Violation (?:on|for)/.test(error)) this.#reporter.warn(`the upstream's permissions: ${error}`);
      else this.#error ??= error;
    }
  }

  /** Says no more. */
  close(): void {
    this.#closed = true;
    this.#cancel();
  }

  #down(why: string): void {
    if (this.#state !== "down") this.#say("down", ` (${why.toLowerCase()}); still trying`);
  }

  #refused(why: string): void {
    const hint = HINTS.find(([pattern]) => pattern.test(why))?.[1];
    const detail = ` (${why.slice(0, 200)}); still trying`;
    this.#say("refused", detail, hint);
  }

  #say(state: "up" | "down" | "refused", detail = "", hint?: Text): void {
    const text = `the link to ${this.#name} is ${state}${detail}`;
    if (text !== this.#said) this.#reporter.notice(hint ? phrase`${text}. ${hint}` : text);
    this.#state = state;
    this.#said = text;
  }
}
