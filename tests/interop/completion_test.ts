// Completions in real shells, by pressing Tab in tmux.
import { e2e, isAlive } from "../support/world.ts";

const SHELLS = {
  bash: ["bash --norc", "source <(natsbridge completion bash)"],
  zsh: ["zsh -f", "autoload -U compinit && compinit -u -D && source <(natsbridge completion zsh)"],
  fish: ["fish --no-config --private", "natsbridge completion fish | source"],
};

const CASES = {
  "req": "request",
  "stream a": "stream add",
  "stream add S s --max-a": "stream add S s --max-age",
  "sub s --table-f": "sub s --table-format",
  "sub s --format pr": "sub s --format pretty",
  "pub s --file only": "pub s --file only-file.bin",
  "completion z": "completion zsh",
  "context select la": "context select lab",
  "sub s --context la": "sub s --context lab",
  "stream info JO": "stream info JOBS",
  "durable rm JOBS wo": "durable rm JOBS workers",
  "replay jobs --durable wo": "replay jobs --durable workers",
  "kv get se": "kv get settings",
  "stream export JOBS only": "stream export JOBS only-file.bin",
};

for (const [shell, [start, load]] of Object.entries(SHELLS)) {
  e2e(`${shell} completes commands, flags, values, files and names`, async (w) => {
    w.file("only-file.bin", "");
    await w.serve();
    await w.run("stream add JOBS jobs");
    await w.run("replay jobs --durable workers");
    await w.run("kv put settings a b");
    await w.run("context save lab");
    const env = { PATH: w.pathWithCommand(), HOME: w.dir };
    const tmux = (...args) => w.spawn("tmux", ["-S", w.path("tmux"), ...args], { env }).exits();
    const shows = async (text) => (await tmux("capture-pane", "-p")).stdout.includes(text);
    await tmux("-f", "/dev/null", "new-session", "-d", "-x", "150", "-y", "50", start);
    const [pid] = (await tmux("display-message", "-p", "#{pane_pid}")).lines;
    try {
      await tmux("send-keys", `${load}; echo lo''aded`, "Enter");
      await w.until(() => shows("loaded"));
      for (const [typed, completed] of Object.entries(CASES)) {
        // The mark shows that the word was completed, and not only suggested.
        const completes = async () => {
          await tmux("send-keys", "C-u", "C-l");
          await w.until(async () => !await shows("%%"));
          await tmux("send-keys", `natsbridge ${typed}`, "Tab", "%%");
          await w.until(() => shows("%%"));
          return await shows(`natsbridge ${completed} %%`) || await shows(`natsbridge ${completed}=%%`);
        };
        // On a busy machine, asking the broker for names may be given up.
        await w.until(completes, `${completed} in ${shell}`, 15_000);
      }
    } finally {
      await tmux("kill-server");
      // The shell outlives the server for a moment, and saves its history into the test's folder.
      await w.until(() => !isAlive(pid));
    }
  });
}
