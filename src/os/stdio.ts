/** True if stdout leads to another process: a pipe, or the socket that some parents use as one. */
export function stdoutIsPipe(): boolean {
  try {
    const { isFifo, isSocket } = Deno.statSync("/dev/stdout");
    return Boolean(isFifo || isSocket);
  } catch {
    return false;
  }
}

/** If stdout is a file, lets only its owner read it. */
export function makeStdoutPrivate(): void {
  try {
    if (Deno.statSync("/dev/stdout").isFile) Deno.chmodSync("/dev/stdout", 0o600);
  } catch {
    // The platform has no such path, or the file is another user's.
  }
}
