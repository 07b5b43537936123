/** True if stdout leads to another process: a pipe, or the socket that some parents use as one. */
export function stdoutIsPipe(): boolean {
  try {
    const { isFifo, isSocket } = Deno.statSync("/dev/stdout");
    return Boolean(isFifo || isSocket);
  } catch {
    return false;
  }
}
