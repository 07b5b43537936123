/** Sets a file's permission bits. Windows has none, so there it does nothing. */
export function setMode(path: string, mode: number): void {
  if (Deno.build.os !== "windows") Deno.chmodSync(path, mode);
}
