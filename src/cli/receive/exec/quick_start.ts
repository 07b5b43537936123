// A short cut for Linux with glibc. To give a command a session of its own, Deno copies this whole process with
// `fork`, which takes longer than a short command runs. `posix_spawn` copies nothing.
import { Socket } from "node:net";
import { constants } from "node:os";
import { concat, toBytes, toText } from "../../../common/bytes.ts";
import { systemLibrary } from "../../../common/system_library.ts";
import type { Process } from "../../process/child.ts";

const CALLS = {
  pipe2: { parameters: ["buffer", "i32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  close: { parameters: ["i32"], result: "i32" },
  waitpid: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  sigaddset: { parameters: ["buffer", "i32"], result: "i32" },
  posix_spawnattr_init: { parameters: ["buffer"], result: "i32" },
  posix_spawnattr_setflags: { parameters: ["buffer", "i16"], result: "i32" },
  posix_spawnattr_setsigdefault: { parameters: ["buffer", "buffer"], result: "i32" },
  posix_spawn_file_actions_init: { parameters: ["buffer"], result: "i32" },
  posix_spawn_file_actions_adddup2: { parameters: ["buffer", "i32", "i32"], result: "i32" },
  posix_spawn_file_actions_destroy: { parameters: ["buffer"], result: "i32" },
  posix_spawn: { parameters: ["buffer", "buffer", "buffer", "buffer", "buffer", "buffer"], result: "i32" },
} as const;
const [O_CLOEXEC, F_GETPIPE_SZ, WNOHANG, SETSIGDEF, SETSID] = [0x80000, 1032, 1, 0x04, 0x80];
/** The kernel's flags for a process that is exiting, and has never run a program of its own. */
const STILLBORN = 0x04 | 0x40;
/** More than any of glibc's opaque structures takes. */
const STRUCT_BYTES = 512;
/** A parent may have left SIGCHLD blocked, so that it never comes. */
const REAP_INTERVAL = 50;

/** What a pipe usually holds, and so the most input that {@link quickStart} can take. */
export const QUICK_INPUT_BYTES: number = 64 * 1024;

interface System {
  libc: Deno.DynamicLibrary<typeof CALLS>["symbols"];
  attributes: Uint8Array;
  /** The environment as bytes, since it need not be UTF-8. Each entry ends with its NUL. */
  inherited: { name: string; entry: Uint8Array }[];
}

function load(): System | undefined {
  const libc = systemLibrary("libc.so.6", CALLS);
  if (!libc) return undefined;
  try {
    const [attributes, signals] = [new Uint8Array(STRUCT_BYTES), new Uint8Array(STRUCT_BYTES)];
    const failed = libc.posix_spawnattr_init(attributes) ||
      libc.sigaddset(signals, constants.signals.SIGPIPE) ||
      libc.posix_spawnattr_setsigdefault(attributes, signals) ||
      libc.posix_spawnattr_setflags(attributes, SETSIGDEF | SETSID);
    if (failed) return undefined;
    const all = Deno.readFileSync("/proc/self/environ");
    const inherited: System["inherited"] = [];
    for (let start = 0, end; (end = all.indexOf(0, start) + 1) > 0; start = end) {
      const entry = all.subarray(start, end);
      inherited.push({ name: toText(entry).split("=")[0], entry });
    }
    Deno.addSignalListener("SIGCHLD", reap);
    return { libc, attributes, inherited };
  } catch {
    return undefined;
  }
}

const system = load();
const running = new Map<number, (status: Deno.CommandStatus) => void>();
const waitStatus = new Int32Array(1);

function reap(): void {
  for (const [pid, settle] of running) {
    const found = system!.libc.waitpid(pid, waitStatus, WNOHANG);
    if (found === 0) continue;
    running.delete(pid);
    const number = waitStatus[0] & 0x7f;
    const signal = number ? Object.entries(constants.signals).find(([, n]) => n === number)?.[0] : undefined;
    const code = found < 0 ? 1 : number ? 128 + number : waitStatus[0] >> 8;
    settle({ success: code === 0, code, signal: signal as Deno.Signal ?? null });
  }
}

function statusOf(pid: number): Promise<Deno.CommandStatus> {
  const timer = setInterval(reap, REAP_INTERVAL);
  return new Promise<Deno.CommandStatus>((settle) => running.set(pid, settle))
    .finally(() => clearInterval(timer));
}

/** Lays out lists of C strings as `argv` is: for each list, pointers that end with a null one. */
function pointerLists(...lists: Uint8Array[][]): { text: Uint8Array; pointers: BigUint64Array[] } {
  const text = concat(lists.flat());
  let at = Deno.UnsafePointer.value(Deno.UnsafePointer.of(text as Uint8Array<ArrayBuffer>));
  const pointers = lists.map((list) => {
    const addresses = new BigUint64Array(list.length + 1);
    list.forEach(({ length }, index) => (addresses[index] = at, at += BigInt(length)));
    return addresses;
  });
  return { text, pointers };
}

function readable(fd: number): Process["stdout"] {
  const socket = new Socket({ fd, readable: true, writable: false });
  return new ReadableStream({
    start(stream): void {
      socket.on("data", (chunk: Uint8Array<ArrayBuffer>) => (stream.enqueue(chunk), socket.pause()));
      socket.on("end", () => (stream.close(), reap()));
      socket.on("error", (error) => stream.error(error));
    },
    pull: () => void socket.resume(),
    cancel: () => void socket.removeAllListeners("data").removeAllListeners("end").destroy(),
  });
}

/** True if a signal for our own group, such as Ctrl-C, caught the process before it had left the group. */
function diedUnborn(pid: number): boolean {
  try {
    const stat = Deno.readTextFileSync(`/proc/${pid}/stat`);
    return (Number(stat.slice(stat.lastIndexOf(")") + 2).split(" ")[6]) & STILLBORN) === STILLBORN;
  } catch {
    return false;
  }
}

/**
 * Starts a program in a session of its own, with `input` waiting in the pipe that is its stdin. If that cannot be
 * done, for whatever reason, nothing has run and the result is undefined.
 */
export function quickStart(
  argv: string[],
  env: Record<string, string>,
  input: Uint8Array,
): Process | undefined {
  if (!system) return undefined;
  const { libc, attributes, inherited } = system;
  const [stdin, stdout, pid] = [Int32Array.of(-1, -1), Int32Array.of(-1, -1), new Int32Array(1)];
  const actions = new Uint8Array(STRUCT_BYTES);
  const { text, pointers } = pointerLists(argv.map((word) => toBytes(`${word}\0`)), [
    ...inherited.filter(({ name }) => !Object.hasOwn(env, name)).map(({ entry }) => entry),
    ...Object.entries(env).map(([name, value]) => toBytes(`${name}=${value}\0`)),
  ]);
  libc.posix_spawn_file_actions_init(actions);
  const failed = libc.pipe2(stdin, O_CLOEXEC) || libc.pipe2(stdout, O_CLOEXEC) ||
    libc.fcntl(stdin[1], F_GETPIPE_SZ) < input.length ||
    Number(libc.write(stdin[1], input, BigInt(input.length))) !== input.length ||
    libc.posix_spawn_file_actions_adddup2(actions, stdin[0], 0) ||
    libc.posix_spawn_file_actions_adddup2(actions, stdout[1], 1) ||
    libc.posix_spawn(pid, text, actions, attributes, pointers[0], pointers[1]);
  libc.posix_spawn_file_actions_destroy(actions);
  for (const fd of [...stdin, stdout[1]]) libc.close(fd);
  const status = failed ? undefined : statusOf(pid[0]);
  if (!status || diedUnborn(pid[0])) return void libc.close(stdout[0]);
  return { pid: pid[0], status, stdout: readable(stdout[0]), kill: (signal) => Deno.kill(pid[0], signal) };
}
