import { join } from "node:path";
import { ROOT } from "./world.ts";

/** Runs a script that may import the manual's peer.py. */
export function withPythonPeer(w, script, ...args) {
  w.env.PYTHONPATH = join(ROOT, "docs", "examples");
  return w.spawn(peer("python"), [join(ROOT, "tests", "interop", script), ...args]);
}

/** A program that `deno task test:interop` has installed. */
export const peer = (program) => join(ROOT, ".cache", "python", "bin", program);
