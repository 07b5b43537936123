// Responders for the tests of streamed answers.
import { e2e } from "./world.ts";

/** Prints `a`, `b` and `c` with no newline, 100 ms apart, and each only once the file `seen-TOKEN` shows that the last was read. */
export const TOKENS = "for t in a b c; do printf $t; until [ -e seen-$t ]; do sleep 0.1; done; done";

/** Writes its own id and a child's to `pids`, prints `started`, and never ends. */
export const ENDLESS = "sleep 600 & echo $$ $! > pids; printf started; wait";

/** Starts `reply s` with a command. */
export const responder = (w, command, ...flags) => w.listen(["reply", "s", "--exec", command, ...flags]);

/** Starts a request for a stream, and waits for its first bytes. */
export function streaming(w, flags = "go") {
  const request = w.start(`request s --stream --timeout 60s ${flags}`);
  return request.until(() => request.bytes.length > 0);
}

/** Lets a responder of {@link TOKENS} go on whenever `read()` shows its latest token. */
export async function followTokens(w, read) {
  for (const [index, token] of [..."abc"].entries()) {
    await w.until(async () => await read() === "abc".slice(0, index + 1), `the token ${token}`);
    w.file(`seen-${token}`, "");
  }
}

/** Keeps every message that passes the broker. A frame has its type's number in `type`. */
export async function watchAll(w, subject = ">") {
  const client = await w.client();
  const seen = [];
  const callback = (_, message) =>
    seen.push({
      subject: message.subject,
      reply: message.reply,
      text: message.string(),
      type: message.subject.includes(".frames.") ? message.data[0] : undefined,
    });
  client.subscribe(subject, { callback });
  await client.flush();
  return Object.assign(seen, { client });
}

/** An {@link e2e} test that waits for its responders to remove their temporary files, which they do after they answer. */
export function tidy(name, body, options) {
  e2e(name, async (w) => {
    await body(w);
    await w.until(() => !w.list("tmp").some((file) => file.startsWith("natsbridge-")));
  }, options);
}

/** Runs `read`, a program's `readTokens` of tests/package/scenario.js, against `--exec` and then a Python `--worker`. */
export async function withTokenResponders(w, read) {
  w.file("worker.py", WORKER);
  const marker = await w.listen(["reply", "seen", "--exec", "touch seen-$(cat)", "--count", "6"]);
  for (const command of [["--exec", TOKENS], ["--worker", "python3 worker.py"]]) {
    const reply = await w.listen(["reply", "s", ...command, "--count", "1"]);
    await read();
    await reply.exits();
    for (const token of "abc") Deno.removeSync(w.path(`seen-${token}`));
  }
  await marker.exits();
}

/** A Python worker that does what its request names. By default it gives the tokens of {@link TOKENS}. */
export const WORKER = `import json, os, sys, time
for line in sys.stdin:
    job = json.loads(line)
    def say(**keys): print(json.dumps({"job": job["job"], **keys}), flush=True)
    asked = job["payloads"][0]["data"] if job["payloads"] else "tokens"
    if asked == "tokens":
        for token in "abc":
            say(output=token)
            while not os.path.exists("seen-" + token): time.sleep(0.1)
        say()
    elif asked == "endless":
        while True:
            say(output=str(os.getpid()) + " ")
            time.sleep(0.1)
    elif asked == "wrong": say(output=7)
    else:
        say(output="log ")
        if asked == "retire": sys.exit(0)
        say(error="no", files=["worker.py"]) if asked == "fail" else say(data="done")
`;
