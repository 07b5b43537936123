// Running and timing whole processes.
import { peer } from "../support/python.ts";
import { ROOT } from "../support/world.ts";

export const ROUNDS = Number(Deno.env.get("ROUNDS") ?? 3);
/** Multiplies the size of a benchmark, to show how its time grows. */
export const SCALE = Number(Deno.env.get("SCALE") ?? 1);
/** The relay that stands for distance: milliseconds, and bytes a second for each connection and for all. */
export const DISTANCE = { roundTrip: 50, each: 10e6, total: 60e6 };
/** The path of another build, which then takes the peers' place. */
export const BASELINE = Deno.env.get("BASELINE");
/** Under BASELINE, what the current row has measured: the seconds, and perhaps the peak, of each thing by its name. */
export const measured = new Map();

/** Prints a row's line. Under BASELINE it keeps the line's figures in place of that. */
export function report(line, figures) {
  if (!BASELINE) return console.log(line);
  for (const [name, figure] of Object.entries(figures)) measured.set(name, figure);
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** A process's peak resident memory so far, in MB. */
export function peakOf(pid) {
  try {
    return Number(/VmHWM:\s+(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1]) * 1024 / 1e6;
  } catch {
    return 0;
  }
}

/** Starts one command, with its redirections, in place of a shell. `done` gives its seconds and peak memory. */
export function launch(w, command, { sampleMs = 20, ...options } = {}) {
  const env = { NB: w.bin, NATS: `${ROOT}/.cache/go/nats`, PYTHON: peer("python"), ...options.env };
  const start = performance.now();
  const process = w.spawn("bash", ["-c", `exec ${command}`], { ...options, env });
  let peak = 0;
  const timer = setInterval(() => {
    peak = Math.max(peak, peakOf(process.child.pid));
  }, sampleMs);
  const done = process.child.status.then(async () => {
    const seconds = (performance.now() - start) / 1000;
    clearInterval(timer);
    await process.exits();
    return { seconds, peak, stdout: process.stdout };
  });
  return { process, done };
}

export const timed = (w, command, options) => launch(w, command, options).done;

/** Gives the function that times a command, once what it wrote last time is deleted. */
export const timedAfresh = (w, output, command) => () =>
  w.shell(`rm -rf ${output}`).then(() => timed(w, command));

/** Two steps as one: their times added, and the larger peak. */
export const both = (a, b) => ({
  seconds: a.seconds + b.seconds,
  peak: Math.max(a.peak, b.peak),
  steps: [a.seconds, b.seconds],
});

/** Uploads a file and downloads it again. `down` is given what `up` printed. */
export const transfer = (w, up, down, tidy) => async () => {
  const sent = await timed(w, up);
  const result = both(sent, await timed(w, down(sent.stdout.trim())));
  await w.shell("cmp big out && rm out");
  await tidy();
  return result;
};

/** The median time of some runs, that of each of their steps, and the highest peak. */
export function summary(runs) {
  const seconds = median(runs.map((run) => run.seconds)).toPrecision(3);
  const steps = runs[0].steps?.map((_, step) => median(runs.map((run) => run.steps[step])).toFixed(2));
  const peak = Math.max(...runs.map((run) => run.peak ?? 0));
  return `${seconds} s${steps ? ` (${steps.join(" + ")})` : ""}${peak ? `, ${peak.toFixed(0)} MB` : ""}`;
}

/** Runs ours and the peer in turn, and prints the medians. The ratio is of throughput: above 1, ours is faster. */
export async function compare(name, ours, theirs, peerName = "peer") {
  if (BASELINE) return void measured.set(name, await ours());
  const ourRuns = [];
  const theirRuns = [];
  for (let round = 0; round < ROUNDS; round++) {
    ourRuns.push(await ours());
    theirRuns.push(await theirs());
  }
  const ratio = median(ourRuns.map((run, round) => theirRuns[round].seconds / run.seconds));
  console.log(`${name}: ${ratio.toFixed(2)}x | ours ${summary(ourRuns)} | ${peerName} ${summary(theirRuns)}`);
}

/** A broker with room for the largest runs, and the function that reads its counters. */
export async function monitoredBroker(w) {
  const broker = await w.broker({ http: "127.0.0.1:-1" });
  const [monitor] = /(?<=http monitor on )\S+/.exec(broker.process.stderr);
  return { ...broker, ask: async (path) => (await fetch(`http://${monitor}/${path}`)).json() };
}

/** Writes `count` lines of 100 bytes. */
export const writeLines = (w, count) => w.shell(`seq -f %0100.0f ${count} > lines`);

/** Writes a CSV of an integer, a float, a text, a date and a boolean: about 41 bytes a row. */
export function writeCsv(w, name, rows) {
  const row =
    `printf "%d,%d.%02d5,sensor-%d,2026-%02d-%02d,%s\\n", n, n % 977, n % 100, n % 503, n % 12 + 1, n % 28 + 1, n % 3 ? "true" : "false"`;
  return w.shell(
    `awk 'BEGIN { print "id,value,name,day,ok"; for (n = 0; n < ${rows}; n++) ${row} }' > ${name}`,
  );
}
