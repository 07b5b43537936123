import { toBytes } from "../../common/bytes.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { AS_FLAGS, spell, type Text } from "../../common/phrase.ts";
import { writeAllSync } from "../../os/file_io.ts";
import type { Progress, Reporter } from "../../common/reporter.ts";
import type { Transferred } from "./layout.ts";
import { escapeLine, escapeText, type Paint, painter, terminalWidth } from "./terminal.ts";

/** Warnings remembered so as not to be repeated. Some quote a message, so there may be no end of new ones. */
const REMEMBERED = 1000;
const REDRAW_INTERVAL = 150;

/** Notices, errors and progress bars. All text is escaped, since much of it quotes messages. */
export class Stderr implements Reporter {
  trace: Reporter["trace"];
  progress: Reporter["progress"];
  #terminal = Deno.stderr.isTerminal();
  #paint: Paint;
  #quiet = false;
  #warned = new Set<string>();
  #barShown = false;

  /** Colours only a terminal, and only if `colour` allows it. */
  constructor(colour: boolean) {
    this.#paint = painter(colour && this.#terminal);
  }

  /** Sets how much is said. */
  configure(quiet: boolean, verbose: boolean): void {
    this.#quiet = quiet;
    if (quiet) return;
    if (verbose) {
      this.trace = (id, given) => {
        const text = spell(given, AS_FLAGS);
        this.#line(this.#paint("dim", escapeLine(id ? `[${id}] ${text}` : text)));
      };
    }
    if (this.#terminal) this.progress = (label) => this.#startBar(label);
  }

  warn(given: Text): void {
    const text = spell(given, AS_FLAGS);
    if (this.#quiet || this.#warned.has(text)) return;
    if (this.#warned.size >= REMEMBERED) this.#warned.clear();
    this.#warned.add(text);
    this.#line(`${this.#paint("yellow", "warning:")} ${escapeLine(text)}`);
  }

  notice(text: Text): void {
    if (!this.#quiet) this.#line(escapeLine(spell(text, AS_FLAGS)));
  }

  /** Passes on a line that a command has printed, however quiet natsbridge itself is. */
  log(line: string): void {
    this.#line(escapeText(line));
  }

  /** Shows an error as its cause and, on a second line, the next step. */
  error(error: unknown): void {
    const hint = error instanceof BridgeError && error.hint ? `\n${escapeLine(error.hint)}` : "";
    this.#line(`${this.#paint("red", "error:")} ${escapeLine(reason(error))}${hint}`);
  }

  /** Clears the progress bar, so that something else can be written. */
  clearBar(): void {
    if (this.#barShown) this.#write("\r\x1b[K");
    this.#barShown = false;
  }

  #line(text: string): void {
    this.clearBar();
    this.#write(`${text}\n`);
  }

  #write(text: string): void {
    try {
      writeAllSync(Deno.stderr, toBytes(text));
    } catch {
      // With stderr gone there is nobody to tell, and the exit code still speaks.
    }
  }

  #startBar(label: string | (() => string)): Progress {
    const started = performance.now();
    const state: Transferred = { label: "", total: undefined, done: 0, elapsed: 0 };
    let ended = false;
    const timer = setInterval(async () => {
      const { progressLine } = await import("./layout.ts");
      if (ended) return;
      state.label = typeof label === "string" ? label : label();
      this.#write(
        `\r${progressLine({ ...state, elapsed: performance.now() - started }, terminalWidth())}\x1b[K`,
      );
      this.#barShown = true;
    }, REDRAW_INTERVAL);
    return {
      advance: (bytes, total) => {
        state.done += bytes;
        state.total = total;
      },
      end: () => {
        ended = true;
        clearInterval(timer);
        this.clearBar();
      },
    };
  }
}
