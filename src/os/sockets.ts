// What sockets can do on each platform and runtime.
import { IN_BROWSER } from "./runtime.ts";

/** False in a browser. That has only WebSockets, and does not say why one failed. */
export const HAS_TCP: boolean = !IN_BROWSER;

/** False on Windows, where a socket has no descriptor to copy. */
export function canCopySockets(): boolean {
  return Deno.build.os !== "windows";
}
