/** Tests that need util-linux's `script` for a pseudo-terminal. */
export const NEEDS_TERMINAL = { ignore: Deno.build.os !== "linux" };

/** Starts a line of shell on a pseudo-terminal of 80 columns. Its stdout is all that the terminal was sent. */
export function onTerminal(w, line, env) {
  const script = `stty cols 80 rows 40; ${line}`;
  return w.spawn("script", ["-qec", script, "/dev/null"], {
    stdin: "open",
    env: {
      PATH: w.pathWithCommand(),
      SHELL: "/bin/sh",
      TERM: "xterm",
      TERM_PROGRAM: "",
      TMUX: "",
      NO_COLOR: "1",
      ...env,
    },
  });
}
