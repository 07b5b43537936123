/** How a child process ended. */
export interface ChildStatus {
  /** Its exit code, or 128 and the number of the signal that killed it. */
  code: number;
  /** That signal, such as `SIGKILL` or `signal 40`. */
  signal: string | null;
}

/** Waits for a child's end. Deno's own `status` rejects for a signal that has no name, such as a real-time one. */
export async function statusOf(child: Deno.ChildProcess): Promise<ChildStatus> {
  try {
    return await child.status;
  } catch (error) {
    const number = /Invalid signal: (\d+)/.exec(String(error))?.[1];
    if (!number) throw error;
    return { code: 128 + Number(number), signal: `signal ${number}` };
  }
}
