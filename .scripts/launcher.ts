// How Deno is started on the bundle.
import { remove } from "./bundle.ts";

/**
 * V8's flags, which keep dead buffers from piling up: see src/os/garbage.ts. With less old space to start with,
 * the buffers that a transfer has in flight set off one full collection after another. A young generation of fixed
 * size spares a busy subscriber the many small collections by which V8 would grow it. Of the Parquet engine, only the
 * hottest functions are worth the time and memory that it takes to optimise them. V8 counts a function's size at each
 * call, so with a smaller budget it spends half a second on two huge ones that hardly run.
 */
export const V8_FLAGS =
  "--v8-flags=--min-semi-space-size=8,--max-semi-space-size=8,--initial-old-space-size=32,--expose-gc," +
  "--wasm-tiering-budget=500000000";

/**
 * How Deno is told to run the bundle, whatever project the user is standing in. Without lazy dynamic imports, it
 * reads every chunk at each start.
 */
export const RUN_FLAGS: string[] = [
  "run",
  "--quiet",
  "--allow-all",
  "--no-config",
  "--no-lock",
  "--unstable-lazy-dynamic-imports",
  V8_FLAGS,
];

/** Shell code that makes Deno never look for a newer Deno. Children inherit it. */
export const ENVIRONMENT = "export DENO_NO_UPDATE_CHECK=1";

/** Writes the script that runs a bundle. `setup` is shell code that sets `$deno` and `$main`; `$here` is its folder. */
export async function writeLauncher(path: string, setup: string): Promise<void> {
  const script = `#!/bin/sh
self=$0
while [ -L "$self" ]; do
  link=$(readlink "$self")
  case $link in /*) self=$link ;; *) self=$(dirname "$self")/$link ;; esac
done
case $self in */*) here=\${self%/*} ;; *) here=. ;; esac
${setup}
${ENVIRONMENT}
exec "$deno" ${RUN_FLAGS.join(" ")} "$main" "$@"
`;
  await remove(path);
  await Deno.writeTextFile(path, script, { mode: 0o755 });
}
