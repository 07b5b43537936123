// `--exec`: a shell command for each message. The message reaches it by stdin, files and variables only.
import { type Chunks, chunksOf } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { writeChunks } from "../../common/write_queue.ts";
import { stringifyJson } from "../../common/json.ts";
import { abortable, onAbort } from "../../common/wait.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { spawn } from "../child_process.ts";
import type { Delivery } from "../delivery.ts";
import type { Session } from "../session.ts";
import { cannotWrite } from "../whole_file.ts";
import { FileNames } from "./folder.ts";
import { messageRecord, payloadRecord } from "./json.ts";

/** What the caller does with the command's results. */
export interface ExecHooks {
  /** Reads its stdout to the end. */
  output(stdout: Chunks): Promise<void>;
  /** Given when it may leave files in `$NATSBRIDGE_REPLY_DIR`. Runs after it succeeds, before they are removed. */
  succeeded?(replyFolder: string): Promise<void>;
}

/** A variable cannot hold NUL, and the system refuses to start a command with a very long one. */
function variable(text: string): string {
  return text.slice(0, 4096).toWellFormed().replaceAll("\0", "\uFFFD");
}

/** Writes the payloads and the envelope, and gives the path of the first payload. */
async function layOut(root: string, delivery: Delivery, tableFormat: string): Promise<string | undefined> {
  const names = new FileNames(tableFormat);
  const paths = new Map<DecodedPayload, string>();
  for (const folder of ["payloads", "reply"]) Deno.mkdirSync(`${root}/${folder}`);
  for (const payload of delivery.available) {
    using file = names.claim(payload, (name) => {
      paths.set(payload, `${root}/payloads/${name}`);
      return Deno.openSync(paths.get(payload)!, { createNew: true, write: true });
    });
    await writeChunks(file, chunksOf(delivery.render(payload)));
  }
  const payloads = delivery.payloads.map((payload) => payloadRecord(payload, paths.get(payload)));
  Deno.writeTextFileSync(
    `${root}/envelope.json`,
    `${stringifyJson({ ...messageRecord(delivery), payloads })}\n`,
  );
  return paths.get(delivery.available[0]);
}

/** Runs the command for one message, once every payload has been fetched and verified. */
export async function execute(
  command: string,
  delivery: Delivery,
  tableFormat: string,
  session: Session,
  hooks: ExecHooks,
): Promise<void> {
  const temporary = (cause: unknown): Promise<never> =>
    Promise.reject(cannotWrite("a temporary file", cause));
  const root = await Deno.makeTempDir({ prefix: "natsbridge-" }).catch(temporary);
  const remove = session.atExit(() => Deno.removeSync(root, { recursive: true }));
  try {
    const first = await layOut(root, delivery, tableFormat).catch(temporary);
    const { correlation_id, msg_id } = delivery.received.fields;
    await runShell(command, first, session, hooks.output, {
      NATSBRIDGE_DIR: `${root}/payloads`,
      NATSBRIDGE_ENVELOPE: `${root}/envelope.json`,
      NATSBRIDGE_SUBJECT: variable(delivery.subject),
      NATSBRIDGE_CORRELATION_ID: variable(correlation_id),
      NATSBRIDGE_MSG_ID: variable(msg_id),
      ...hooks.succeeded && { NATSBRIDGE_REPLY_DIR: `${root}/reply` },
    });
    await hooks.succeeded?.(`${root}/reply`);
  } finally {
    remove();
  }
}

async function runShell(
  command: string,
  input: string | undefined,
  session: Session,
  output: ExecHooks["output"],
  env: Record<string, string>,
): Promise<void> {
  session.abort.throwIfAborted();
  const [shell, ...args] = Deno.build.os === "windows"
    ? ["cmd.exe", "/d", "/s", "/c", `"${command}"`]
    : ["/bin/sh", "-c", command];
  const file = input === undefined ? undefined : Deno.openSync(input);
  const options = {
    args,
    env,
    stdin: file ? "piped" : "null",
    stdout: "piped",
    windowsRawArguments: true,
  } as const;
  const child = spawn(shell, options, true, session);
  // A command need not read its input.
  file?.readable.pipeTo(child.process.stdin).catch(() => {});
  const unlink = onAbort(session.abort, () => child.end());
  try {
    await abortable(output(child.process.stdout), session.abort);
    const { success, code, signal } = await child.process.status;
    session.abort.throwIfAborted();
    if (!success) {
      throw new BridgeError(
        "handler",
        `the command ${signal ? `was killed by ${signal}` : `exited with status ${code}`}`,
      );
    }
  } catch (error) {
    child.end();
    await child.process.status;
    child.signal("SIGKILL");
    throw error;
  } finally {
    unlink();
    child.release();
  }
}
