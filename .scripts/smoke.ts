// The main job, on an executable that has just been made. It uses no shell, and so runs on every platform.
import { deepStrictEqual, match, ok } from "node:assert";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { VERSION } from "../src/common/version.ts";

/** An emulator is slow. */
const TIMEOUT = 10 * 60_000;
const REMOVAL_TIMEOUT = 30_000;
const CSV = "id,name\n9007199254740993,Zoë\n";

class Trial {
  env: Record<string, string>;
  #signal = AbortSignal.timeout(TIMEOUT);
  #started: Deno.ChildProcess[] = [];

  constructor(readonly command: string, readonly folder: string) {
    // None of the user's own servers, logins or contexts take part.
    const inherited = Object.entries(Deno.env.toObject()).filter(([name]) => !/^NATS(?:BRIDGE)?_/.test(name));
    const own = { NATSBRIDGE_CACHE_DIR: folder, XDG_CONFIG_HOME: folder, XDG_DATA_HOME: folder };
    this.env = { ...Object.fromEntries(inherited), ...own };
  }

  #command(args: string[], options: Deno.CommandOptions = {}): Deno.Command {
    const { folder: cwd, env } = this;
    return new Deno.Command(this.command, {
      args,
      cwd,
      env,
      clearEnv: true,
      stdin: "null",
      signal: this.#signal,
      ...options,
    });
  }

  async run(line: string, ...more: string[]): Promise<string> {
    const { success, stdout, stderr } = await this.#command([...line.split(" "), ...more]).output();
    ok(success, `natsbridge ${line}: ${new TextDecoder().decode(stderr)}`);
    return new TextDecoder().decode(stdout);
  }

  /** Starts a command, and gives what it wrote to its ready file. */
  async listen(line: string): Promise<{ child: Deno.ChildProcess; ready: string }> {
    const path = join(this.folder, `ready-${this.#started.length}`);
    const child = this.#command([...line.split(" "), "-q", "--ready-file", path], { stdout: "piped" })
      .spawn();
    this.#started.push(child);
    while (!existsSync(path)) ok(!await Promise.race([child.status, sleep(50)]), `natsbridge ${line} ended`);
    return { child, ready: await Deno.readTextFile(path) };
  }

  async stop(): Promise<void> {
    for (const child of this.#started.reverse()) await child[Symbol.asyncDispose]();
  }
}

async function tryMainJob(trial: Trial): Promise<void> {
  const at = (name: string): string => join(trial.folder, name);
  const { broker, store } = JSON.parse(
    (await trial.listen("serve --port 0 --http-port 0 --data data")).ready,
  );
  Object.assign(trial.env, { NATS_URL: broker, NATSBRIDGE_STORE: store, NATS_TIMEOUT: "60s" });
  const large = new Uint8Array(randomBytes(3_000_000));
  await Deno.writeFile(at("large"), large);
  await Deno.writeTextFile(at("run.csv"), CSV);
  await trial.run("stream add S a b");
  await trial.run("pub a -J --file large --table run.csv");
  const saved = JSON.parse(await trial.run("replay a --out out --table-format parquet"));
  deepStrictEqual(saved.payloads[0].transport, "link");
  deepStrictEqual(await Deno.readFile(at("out/large")), large);
  match(await Deno.readTextFile(at("out/run")), /^PAR1/);
  await trial.run("pub b -J --table out/run");
  deepStrictEqual(await trial.run("replay b --format raw --table-format csv"), CSV);
  match(await trial.run("replay b --exec", "echo handled"), /^handled/);

  const { child } = await trial.listen("replay b --format web");
  const { value } = await child.stdout.getReader().read();
  const url = new TextDecoder().decode(value).trim();
  const html = await (await fetch(url)).text();
  const script = await fetch(new URL(/<script[^>]* src="([^"]+)"/.exec(html)![1], url));
  match(await script.text(), /uPlot/);
}

/** On Windows the broker outlives a killed `serve` for a moment, and its open files cannot be removed until then. */
async function removeWhenFree(folder: string): Promise<void> {
  const patience = AbortSignal.timeout(REMOVAL_TIMEOUT);
  while (true) {
    try {
      return await Deno.remove(folder, { recursive: true });
    } catch (error) {
      // A folder that is left over says nothing against the executable.
      if (patience.aborted) return console.error(`Cannot remove ${folder}: ${(error as Error).message}`);
      await sleep(50);
    }
  }
}

/** Gives what is wrong with the executable, if anything. Without `servers`, it is only started. */
export async function smokeTest(
  command: string,
  folder: string,
  servers: boolean,
): Promise<string | undefined> {
  await Deno.mkdir(folder, { recursive: true });
  const trial = new Trial(command, folder);
  try {
    const version = await trial.run("--version").catch((error) => error.message);
    if (version !== `natsbridge ${VERSION}\n`) {
      return `The result is not natsbridge (${
        version.split("\n")[0]
      }). If DENORT_BIN is set, it must name denort, not deno.`;
    }
    if (servers) await tryMainJob(trial);
    return undefined;
  } catch (error) {
    return `The result fails its smoke test: ${(error as Error).message.slice(0, 1000)}`;
  } finally {
    await trial.stop();
    await removeWhenFree(folder);
  }
}

if (import.meta.main) {
  const problem = await smokeTest(Deno.realPathSync(Deno.args[0]), await Deno.makeTempDir(), true);
  console.log(problem ?? "The smoke test passed.");
  Deno.exit(problem ? 1 : 0);
}
