// `--exec`: a shell command for each message. The message reaches it by stdin, files and variables only.
import type { Chunks } from "../../../common/bytes.ts";
import { stringifyJson } from "../../../common/json.ts";
import { writeChunks } from "../../../common/io/write_queue.ts";
import type { DecodedPayload } from "../../../envelope/decode.ts";
import type { Program } from "../../process/program.ts";
import { cannotWrite } from "../../process/whole_file.ts";
import { FileNames } from "../folder.ts";
import { messageRecord, payloadRecord } from "../formats/json.ts";
import type { OpenMessage } from "../open_message.ts";
import { runShell } from "./shell.ts";

/** `--exec`, and the flags that shape it. */
export interface Exec {
  /** What the shell is given. */
  command: string;
  /** Milliseconds after which it is ended. */
  timeout: number;
  /** What tables are written as. */
  tableFormat: string;
}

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
async function layOut(
  root: string,
  opened: OpenMessage,
  tableFormat: string,
  replies: boolean,
): Promise<string | undefined> {
  const names = new FileNames(tableFormat);
  const paths = new Map<DecodedPayload, string>();
  Deno.mkdirSync(`${root}/payloads`);
  if (replies) Deno.mkdirSync(`${root}/reply`);
  for (const payload of opened.available) {
    using file = names.claim(payload, (name) => {
      paths.set(payload, `${root}/payloads/${name}`);
      return Deno.openSync(paths.get(payload)!, { createNew: true, write: true });
    });
    const body = opened.render(payload);
    if (!(body instanceof Uint8Array)) await writeChunks(file, body);
    else for (let at = 0; at < body.length;) at += file.writeSync(body.subarray(at));
  }
  const payloads = opened.payloads.map((payload) => payloadRecord(payload, paths.get(payload)));
  Deno.writeTextFileSync(
    `${root}/envelope.json`,
    `${stringifyJson({ ...messageRecord(opened), payloads })}\n`,
  );
  return paths.get(opened.available[0]);
}

/** Runs the command for one message, once every payload has been fetched and verified. */
export async function execute(
  { command, timeout, tableFormat }: Exec,
  opened: OpenMessage,
  program: Program,
  hooks: ExecHooks,
): Promise<void> {
  const temporary = (cause: unknown): Promise<never> =>
    Promise.reject(cannotWrite("a temporary file", cause));
  const root = await Promise.try(() => Deno.makeTempDirSync({ prefix: "natsbridge-" })).catch(temporary);
  const remove = program.atExit(() => Deno.removeSync(root, { recursive: true }));
  try {
    const input = await layOut(root, opened, tableFormat, !!hooks.succeeded).catch(temporary);
    const { correlation_id, msg_id } = opened.received.fields;
    const { change, stored } = opened.received.message;
    const env = {
      NATSBRIDGE_DIR: `${root}/payloads`,
      NATSBRIDGE_ENVELOPE: `${root}/envelope.json`,
      NATSBRIDGE_SUBJECT: variable(opened.subject),
      NATSBRIDGE_CORRELATION_ID: variable(correlation_id),
      NATSBRIDGE_MSG_ID: variable(msg_id),
      ...change && {
        NATSBRIDGE_KEY: variable(change.key),
        NATSBRIDGE_REVISION: String(stored?.seq),
        NATSBRIDGE_OPERATION: change.operation,
      },
      ...hooks.succeeded && { NATSBRIDGE_REPLY_DIR: `${root}/reply` },
    };
    await runShell({ command, timeout, input, env, output: hooks.output }, program);
    await hooks.succeeded?.(`${root}/reply`);
  } finally {
    remove();
  }
}
