// The worker of both stages in trouble.ts. It asks its dependency about every job, and fails the job if that is away.
// Arguments: the stage, the dependency's URL, and what it does with a bad job: "fails", "gives-up" or "mended".
import { hash } from "node:crypto";
import process from "node:process";
import { createInterface } from "node:readline";

const RENEW_AFTER = 50;
const [stage, dependency, withBadJob] = Deno.args;

async function answerTo({ payloads: [payload] }) {
  const text = payload.data ?? Deno.readTextFileSync(payload.path);
  const [id, fate] = text.split(" ", 2);
  const response = await fetch(`${dependency}/${stage}/${Deno.pid}/${id}`);
  if (!response.ok) return { error: "the dependency is away" };
  if (stage === "second") return { data: `${id} ${hash("sha256", text)}` };
  if (fate === "bad" && withBadJob === "fails") return { error: "a bad job" };
  if (fate === "bad" && withBadJob === "gives-up") return { error: "a bad job", retry: false };
  return { data: `${text} checked` };
}

let answered = 0;
for await (const line of createInterface({ input: process.stdin })) {
  const message = JSON.parse(line);
  const answer = JSON.stringify({ job: message.job, ...await answerTo(message) });
  await new Promise((resolve) => process.stdout.write(`${answer}\n`, resolve));
  answered++;
  if (stage === "first" && answered === RENEW_AFTER) Deno.exit(0);
}
