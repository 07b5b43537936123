// Pipes and sockets by their descriptors, through the pipe handle of `node:net`.
import { openSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { devNull } from "node:os";
import process from "node:process";

interface PipeHandle {
  open(fd: number): number;
  setBlocking(blocking: boolean): number;
}

interface PipeBinding {
  Pipe: new (type: number) => PipeHandle;
  constants: { SOCKET: number };
}

const STDIN = 0;
const STDOUT = 1;
const STDERR = 2;
const O_NONBLOCK = 0o4000;

function openHandle(fd: number): PipeHandle | undefined {
  const { Pipe, constants } = (process as unknown as { binding(name: string): PipeBinding }).binding(
    "pipe_wrap",
  );
  const handle = new Pipe(constants.SOCKET);
  return handle.open(fd) === 0 ? handle : undefined;
}

function writerOn(handle: PipeHandle): Socket {
  return new Socket({ handle, readable: false, writable: true } as SocketConstructorOpts);
}

/** A stream that writes to a pipe or socket and owns its descriptor, or undefined if that cannot be opened. */
export function descriptorWriter(fd: number): Socket | undefined {
  const handle = openHandle(fd);
  return handle && writerOn(handle);
}

/** What a descriptor is open on. Empty if it is closed, or the system has no /proc. */
function fileOf(fd: number): string {
  try {
    return Deno.readLinkSync(`/proc/self/fd/${fd}`);
  } catch {
    return "";
  }
}

function isBlocking(fd: number): boolean {
  const flags = /^flags:\s*(\d+)/m.exec(Deno.readTextFileSync(`/proc/self/fdinfo/${fd}`))![1];
  return (parseInt(flags, 8) & O_NONBLOCK) === 0;
}

/** Closes a descriptor. A shutdown first ends a socket's writing half for all who hold it. */
async function closeDescriptor(fd: number, { shutdown }: { shutdown: boolean }): Promise<void> {
  const blocking = isBlocking(fd);
  const handle = openHandle(fd);
  if (!handle) return;
  // Opening made it non-blocking, also for every other process that writes there.
  handle.setBlocking(blocking);
  const stream = writerOn(handle);
  await new Promise((resolve) => {
    // A reader that has gone needs no end of file.
    stream.on("error", () => {});
    stream.once("close", resolve);
    if (shutdown) stream.end();
    else stream.destroy();
  });
}

/**
 * Gives the reader of stdout its end of file, on Linux. Nothing may be written afterwards.
 * `Deno.stdout.close` and `closeSync` of `node:fs` leave the descriptor open, and the runtime's copy of it too.
 */
export async function endStdout(): Promise<void> {
  const file = fileOf(STDOUT);
  if (!file) return;
  const { isFifo, isSocket } = Deno.statSync(`/proc/self/fd/${STDOUT}`);
  if (!isFifo && !isSocket) return;
  if (file === fileOf(STDIN)) {
    await closeDescriptor(STDOUT, { shutdown: true });
  } else if (file !== fileOf(STDERR)) {
    const descriptors = Array.from(Deno.readDirSync("/proc/self/fd"), ({ name }) => Number(name));
    const copies = descriptors.filter((fd) => fileOf(fd) === file);
    for (const fd of copies) await closeDescriptor(fd, { shutdown: false });
  }
  // This takes the lowest free number, so that no later socket becomes stdout.
  if (!fileOf(STDOUT)) openSync(devNull, "w");
}
