// Streams, and readers that stand still while a test changes the stream.
import { Buffer } from "node:buffer";
import { patiently } from "./brokers.ts";

/** Together far more than a reader fetches ahead. */
export const COUNT = 1000;
export const BODY = "x".repeat(20_000);
export const PLAIN = { name: "S", subjects: ["s.>"] };

export const WENT_BACK = /older copy, while it was being read/;

/** Makes a stream and fills it, with one message a subject. `write` does that again. */
export async function filled(w, config = PLAIN, count = COUNT) {
  const { streams, nc } = await w.jetstream();
  await streams.add({ storage: "memory", ...config });
  const subject = (index) => config.subjects[0].replace(">", `${index % 2 ? "odd" : "even"}.${index}`);
  const write = async (body = BODY, total = count) => {
    for (let index = 0; index < total - 1; index++) nc.publish(subject(index), body);
    await nc.request(subject(total - 1), body, { timeout: 30_000 });
  };
  await write();
  return { streams, nc, write };
}

/** Starts a command, and takes only the start of its output. `finish` takes the rest, and gives all of it. */
export async function stalled(w, args) {
  const process = w.start(args, { hold: true });
  const reader = process.child.stdout.getReader();
  const chunks = [(await reader.read()).value];
  reader.releaseLock();
  const output = () => Buffer.concat(chunks);
  const resume = () => process.read((chunk) => chunks.push(chunk));
  const finish = async (code, said) => {
    resume();
    await process.exits(code, said);
    return output();
  };
  return { process, resume, finish };
}

/** Makes a change while some processes are suspended, so that they see only the outcome. */
export async function whileFrozen(processes, change) {
  await Promise.all(processes.map((process) => process.freeze()));
  await change();
  for (const process of processes) process.kill("SIGCONT");
}

/** Starts listeners, and waits until each has printed `count` lines. */
export function following(w, count, ...commands) {
  return Promise.all(commands.map(async (args) => {
    const process = await w.listen(args);
    return process.until(() => process.lines.length === count);
  }));
}

/** Stores one message on each subject. */
export const put = async (nc, subjects) => {
  for (const subject of subjects) await patiently(() => nc.request(subject, "value"));
};
