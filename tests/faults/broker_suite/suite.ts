// Runs the cases of broker_cases.ts, as steps, on one kind of broker.
import { CASES } from "./broker_cases.ts";
import { patiently } from "../../support/brokers.ts";
import { KV_CASES } from "./kv_cases.ts";
import { e2e } from "../../support/world.ts";

/** What one case works with: names of its own, and commands that suit the broker. */
class Scene {
  #kind;

  constructor(w, kind, index) {
    this.#kind = kind;
    this.w = w;
    this.manager = kind.manager;
    this.stream = `S${index}`;
    this.subject = `s${index}.new`;
    this.subjects = `s${index}.>`;
    this.bucket = `b${index}`;
    this.durable = "d";
    this.deadLetter = `dead${index}`;
    this.dir = w.path(`case-${index}`);
    Deno.mkdirSync(this.dir);
  }

  /** `args` is split at spaces. `exec` is the value of --exec, and `links` says that the bucket is needed. */
  async start(args, { exec, links, ...options } = {}) {
    const words = [...args.split(" "), ...exec ? ["--exec", exec] : [], ...this.#kind.flags ?? []];
    const env = {
      NATSBRIDGE_STORE: `nats-obj://${this.bucket}`,
      ...await this.#kind.login?.(this, words, links),
    };
    return this.w.start(words, { cwd: this.dir, env, ...options });
  }

  async run(args, { code, said, ...options } = {}) {
    return (await this.start(args, options)).exits(code, said);
  }

  async addStream(name = this.stream, subjects = this.subjects) {
    await this.run(["stream add", name, subjects, ...this.#kind.streamFlags ?? []].join(" "));
    await this.#kind.made?.(name);
  }

  async addBucket() {
    await (this.#kind.addBucket?.(this) ?? this.run("upload -", { stdin: "first", links: true }));
    await this.#kind.made?.(`OBJ_${this.bucket}`);
  }

  /** Tells the broker of streams that a command made by itself. */
  async made(...streams) {
    for (const stream of streams) await this.#kind.made?.(stream);
  }

  /** A stream's state, as an independent client sees it. */
  async state(stream = this.stream) {
    return (await patiently(() => this.manager.streams.info(stream))).state;
  }

  /** The lines of a file that a command wrote. */
  lines(name) {
    return this.w.text(`${this.dir}/${name}`).split("\n").slice(0, -1);
  }

  /** Marks the point at which work is under way, and a broker that is to fail does so. */
  async midway({ durable } = {}) {
    if (durable) await this.#kind.made?.(this.stream, this.durable);
    await this.arrive?.();
  }
}

async function oneByOne(t, cases, { manager }) {
  for (const { name, body, scene } of cases) {
    await t.step(name, () => body(scene));
    for (const stream of await patiently(() => manager.streams.names().next())) {
      await patiently(() => manager.streams.delete(stream)).catch(() => {});
    }
  }
}

/** An election takes seconds, so all cases wait midway for one fault. */
async function throughFault(t, cases, { fail }) {
  const arrivals = cases.map(() => Promise.withResolvers());
  const failed = Promise.all(arrivals.map(({ promise }) => promise)).then(fail);
  const runs = cases.map(({ body, scene }, index) => {
    scene.arrive = () => (arrivals[index].resolve(), failed);
    return body(scene).finally(arrivals[index].resolve);
  });
  await Promise.allSettled(runs);
  for (const [index, { name }] of cases.entries()) await t.step(name, () => runs[index]);
}

/**
 * `launch` starts the broker, and gives what sets it apart. All is optional:
 *
 * - `admin`: the options of `w.jetstream` for a client that may do anything
 * - `flags`, `streamFlags`: added to every command, and to `stream add`
 * - `login(scene, words, links)`: the environment of one command
 * - `addBucket(scene)`: makes the bucket, where a first upload may not
 * - `made(stream, consumer)`: told of each, before the fault
 * - `fail()`: the fault
 */
export function brokerSuite(name, launch) {
  e2e(name, async (w, t) => {
    const kind = { ...await launch(w) };
    kind.manager = await w.jetstream(kind.admin);
    const cases = Object.entries({ ...CASES, ...KV_CASES }).map(([name, body], index) => ({
      name,
      body,
      scene: new Scene(w, kind, index),
    }));
    await (kind.fail ? throughFault : oneByOne)(t, cases, kind);
  });
}
