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
};

for (const [shell, [start, load]] of Object.entries(SHELLS)) {
  e2e(`${shell} completes commands, flags, values and files`, async (w) => {
    w.file("only-file.bin", "");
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
        await tmux("send-keys", "C-u", `natsbridge ${typed}`, "Tab", "@");
        await w.until(
          async () => await shows(`natsbridge ${completed} @`) || await shows(`natsbridge ${completed}=@`),
          `${completed} in ${shell}`,
          15_000,
        );
      }
    } finally {
      await tmux("kill-server");
      // The shell outlives the server for a moment, and saves its history into the test's folder.
      await w.until(() => !isAlive(pid));
    }
  });
}
