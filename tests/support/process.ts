// A child process whose output can be waited on.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";

/** Polls until `condition` gives something, and gives that. */
export async function until(condition, what = String(condition), ms = 60_000) {
  for (const end = Date.now() + ms;;) {
    const value = await condition();
    if (value) return value;
    assert.ok(Date.now() < end, `timed out waiting for: ${typeof what === "function" ? what() : what}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

export class Process {
  stderr = "";
  status;
  #chunks = [];
  #reading;
  #input;

  /** `stdin` is its whole input, or "open" to write it later. With `hold`, stdout is not read until `read()`. */
  constructor(program, args, { stdin, hold, ...options } = {}) {
    this.name = [program.split("/").at(-1), ...args].join(" ").slice(0, 300);
    const piped = stdin === undefined ? "null" : "piped";
    this.child = new Deno.Command(program, {
      args,
      stdin: piped,
      stdout: "piped",
      stderr: "piped",
      ...options,
    }).spawn();
    this.child.status.then((status) => this.status = status);
    this.errors = (async () => {
      for await (const text of this.child.stderr.pipeThrough(new TextDecoderStream())) this.stderr += text;
    })();
    if (!hold) this.read();
    if (stdin !== undefined) this.#input = this.child.stdin.getWriter();
    if (stdin !== undefined && stdin !== "open") this.write(stdin).then(() => this.end());
  }

  read(take = (chunk) => this.#chunks.push(chunk)) {
    return this.#reading ??= (async () => {
      for await (const chunk of this.child.stdout) take(chunk);
    })();
  }

  closeStdout() {
    return this.#reading = this.child.stdout.cancel();
  }

  write(data) {
    return this.#input.write(typeof data === "string" ? Buffer.from(data) : data).catch(() => {});
  }

  end() {
    return this.#input.close().catch(() => {});
  }

  get bytes() {
    this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0];
  }

  get stdout() {
    return this.bytes.toString();
  }

  get lines() {
    return this.stdout.split("\n").slice(0, -1);
  }

  get json() {
    return this.lines.map((line) => JSON.parse(line));
  }

  kill(signal = "SIGKILL") {
    if (!this.status) this.child.kill(signal);
    return this;
  }

  /** Sends SIGSTOP, and waits until it has taken hold: on a busy machine some threads run on for a while. */
  async freeze() {
    const { pid } = this.kill("SIGSTOP").child;
    if (Deno.build.os !== "linux") return;
    const isStopped = ({ name }) => /\) T /.test(Deno.readTextFileSync(`/proc/${pid}/task/${name}/stat`));
    await until(() => [...Deno.readDirSync(`/proc/${pid}/task`)].every(isStopped));
  }

  #describe = () => `${this.name}\nstderr: ${this.stderr.slice(-2000)}`;

  /** Waits for a condition that must come true while the process is alive, or as it ends. */
  async until(condition) {
    await until(async () => await condition() || this.status, () => `${condition} of ${this.#describe()}`);
    if (this.status) await Promise.all([this.errors, this.#reading]);
    assert.ok(await condition(), `ended before ${condition}: ${this.#describe()}`);
    return this;
  }

  /** Waits for the end, and checks the exit code and what stderr says. */
  async exits(code = 0, said) {
    this.read();
    let timer;
    const late = new Promise((_, reject) =>
      timer = setTimeout(() => reject(new Error(`hung: ${this.#describe()}`)), 90_000)
    );
    await Promise.race([Promise.all([this.child.status, this.errors, this.#reading]), late]).finally(() =>
      clearTimeout(timer)
    );
    assert.ok(
      [code].flat().includes(this.status.code),
      `exit ${this.status.code}, not ${code}: ${this.#describe()}`,
    );
    assert.doesNotMatch(this.stderr, /^\s+at .*:\d+|Uncaught/m, "a stack trace was printed");
    if (said) assert.match(this.stderr, said);
    return this;
  }
}
