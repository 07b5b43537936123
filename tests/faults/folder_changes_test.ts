// Both ends of a folder's changes, under a seeded run of edits, kills and a broker's restart.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { noise, sha256 } from "../support/data.ts";
import { restartableServe } from "../support/restartable.ts";
import { e2e, exists } from "../support/world.ts";

const SEED = Number(Deno.env.get("SEED") ?? 1);
const STEPS = 240;
const DUPLICATE_WINDOW = 1000;
const SEND = "pub lab --changes incoming --delete --settle 1s --state state";
const MIRROR = "replay lab --durable b --out copy --mirror --ack-wait 2s";
const NAMES = ["a", "b c", ".d", "e\nf", "数据"];

/** Gives whole numbers below a limit, the same for the same seed. */
function seeded(seed) {
  let draws = 0;
  return (limit) => parseInt(sha256(`${seed} ${draws++}`).slice(0, 8), 16) % limit;
}

/** Each file's checksum and permission bits, by its path. */
function filesIn(top, below = "") {
  const files = {};
  for (const { name, isDirectory } of Deno.readDirSync(`${top}/${below}`)) {
    const path = `${top}/${below}${name}`;
    if (isDirectory) Object.assign(files, filesIn(top, `${below}${name}/`));
    else files[below + name] = [sha256(Deno.readFileSync(path)), Deno.statSync(path).mode & 0o777];
  }
  return files;
}

/** Edits `incoming` at random. Every content is new, and `versions` has the number of each that was written whole. */
class Instrument {
  versions = new Map();
  #paths = new Set();

  constructor(w, random) {
    this.w = w;
    this.random = random;
  }

  async step() {
    const { w, random } = this;
    const old = [...this.#paths][random(this.#paths.size || 1)];
    const action = old ? random(10) : 0;
    if (action < 4) await this.#write(this.#newPath());
    else if (action < 7) await this.#write(old);
    else if (action === 7) Deno.utimeSync(w.path("incoming", old), new Date(), new Date());
    else {
      this.#paths.delete(old);
      if (action === 8) return Deno.removeSync(w.path("incoming", old));
      // A name that was never used, so that a content which comes twice under one path was sent twice.
      const moved = w.unique("moved");
      Deno.renameSync(w.path("incoming", old), w.path("incoming", moved));
      this.#paths.add(moved);
    }
  }

  /** Clears the way for a file, so that files become folders, and the reverse. */
  #newPath() {
    const { w, random } = this;
    const path = Array.from({ length: 1 + random(3) }, () => NAMES[random(NAMES.length)]).join("/");
    for (const other of this.#paths) {
      if (!path.startsWith(`${other}/`) && !other.startsWith(`${path}/`)) continue;
      Deno.removeSync(w.path("incoming", other));
      this.#paths.delete(other);
    }
    if (exists(w.path("incoming", path))) Deno.removeSync(w.path("incoming", path), { recursive: true });
    Deno.mkdirSync(dirname(w.path("incoming", path)), { recursive: true });
    this.#paths.add(path);
    return path;
  }

  async #write(path) {
    const { w, random } = this;
    const size = random(8) === 0 ? 1_000_000 + random(5_000_000) : 16 + random(20_000);
    const content = noise(size, this.versions.size + 1);
    this.versions.set(sha256(content), this.versions.size);
    const pieces = random(6) === 0 ? 4 : 1;
    const length = Math.ceil(size / pieces);
    for (let piece = 0; piece < pieces; piece++) {
      if (piece > 0) await sleep(120);
      const bytes = content.subarray(piece * length, (piece + 1) * length);
      Deno.writeFileSync(w.path("incoming", path), bytes, { append: piece > 0 });
    }
  }
}

e2e(`a folder and its copy end the same through kills and a restart (seed ${SEED})`, async (w) => {
  const servers = await restartableServe(w);
  await w.run("stream add LAB lab");
  const manager = await w.jetstream();
  await manager.streams.update("LAB", { duplicate_window: DUPLICATE_WINDOW * 1e6 });
  const random = seeded(SEED);
  const instrument = new Instrument(w, random);
  // With this the folder is never empty, which --delete refuses.
  w.file("incoming/anchor", "anchor");
  instrument.versions.set(sha256(Buffer.from("anchor")), 0);
  Deno.mkdirSync(w.path("copy"));

  const start = (line) => w.start(`${line} --follow`);
  const kill = async (process) => {
    assert.equal(process.status, undefined, `${process.name} ended by itself: ${process.stderr}`);
    await process.kill().child.status;
  };
  const newestSeen = new Map();
  /** The mirror must be down, so that its folder stands still. */
  const checkCopy = () => {
    for (const [path, [checksum]] of Object.entries(filesIn(w.path("copy")))) {
      if (path.startsWith(".natsbridge-")) continue;
      const version = instrument.versions.get(checksum);
      assert.ok(version >= (newestSeen.get(path) ?? 0), `${path} is half written, or has gone back`);
      newestSeen.set(path, version);
    }
  };

  let sender = start(SEND);
  let mirror = start(MIRROR);
  for (let step = 0; step < STEPS; step++) {
    await instrument.step();
    await sleep(random(200));
    const fault = random(30);
    if (step === STEPS / 3) {
      // A process that is only starting would rightly give up on a broker that is down.
      const probe = w.unique("probe");
      w.file(`incoming/${probe}`, "anchor");
      await mirror.until(() => exists(w.path("copy", probe)));
      await servers.stop();
      await instrument.step();
      await servers.start();
    } else if (fault === 0 || step === STEPS / 2) {
      await kill(sender);
      if (step === STEPS / 2) await sleep(3 * DUPLICATE_WINDOW);
      sender = start(SEND);
    } else if (fault < 3) {
      await kill(mirror);
      checkCopy();
      mirror = start(MIRROR);
    }
  }
  await kill(sender);
  await kill(mirror);
  await w.run(SEND);
  await w.run(MIRROR);
  checkCopy();
  assert.deepEqual(filesIn(w.path("copy")), filesIn(w.path("incoming")));

  const stored = (await w.run("replay lab --format wire")).json;
  const last = new Map();
  for (const { payloads: [payload], metadata } of stored) {
    const { path, checksum = "removed" } = payload?.metadata ?? metadata;
    assert.ok(!payload || instrument.versions.has(checksum), `${path} was stored half written`);
    assert.notEqual(last.get(path), checksum, `a version of ${path} was stored twice`);
    last.set(path, checksum);
  }
  assert.ok(stored.length > STEPS / 4, `only ${stored.length} messages were stored`);
});
