// `--exec`: a shell command for each message. The message reaches it by stdin, files and variables only.
import { type Chunks, toBytes } from "../../common/bytes.ts";
import { BridgeError, isOutOfDescriptors, reason } from "../../common/errors.ts";
import { writeAllSync } from "../../os/file_io.ts";
import { stringifyJson } from "../../common/json.ts";
import { writeChunks } from "../../os/write_queue.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite } from "../process/whole_file.ts";
import { FileNames } from "../output/file_names.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { messageRecord, payloadRecord } from "../../core/record.ts";
import { MessageFolder } from "./message_folder.ts";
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
function variable(text: string, reporter: Reporter): string {
  const value = text.slice(0, 4096).toWellFormed().replaceAll("\0", "\uFFFD");
  if (value !== text) {
    reporter.warn(
      "an id, subject or key does not fit a variable as it is; $NATSBRIDGE_ENVELOPE has it whole",
    );
  }
  return value;
}

/** What the command is told of a message whose files are in `root`. */
function variablesOf(
  opened: OpenMessage,
  root: string,
  replies: boolean,
  reporter: Reporter,
): Record<string, string> {
  const { correlation_id, msg_id } = opened.received.fields;
  const { change, stored } = opened.received.message;
  return {
    NATSBRIDGE_DIR: `${root}/payloads`,
    NATSBRIDGE_ENVELOPE: `${root}/envelope.json`,
    NATSBRIDGE_SUBJECT: variable(opened.subject, reporter),
    NATSBRIDGE_CORRELATION_ID: variable(correlation_id, reporter),
    NATSBRIDGE_MSG_ID: variable(msg_id, reporter),
    ...change && {
      NATSBRIDGE_KEY: variable(change.key, reporter),
      NATSBRIDGE_REVISION: String(stored?.seq),
      NATSBRIDGE_OPERATION: change.operation,
    },
    ...replies && { NATSBRIDGE_REPLY_DIR: `${root}/reply` },
  };
}

function failedToWrite(cause: unknown): never {
  throw cannotWrite("a temporary file", cause);
}

/** Writes the payloads and the envelope, and gives the path of the first payload. */
async function writeMessage(
  folder: MessageFolder,
  opened: OpenMessage,
  tableFormat: string,
  replies: boolean,
  reporter: Reporter,
): Promise<string | undefined> {
  const names = new FileNames(tableFormat, reporter);
  const paths = new Map<DecodedPayload, string>();
  folder.makeFolder("payloads");
  if (replies) folder.makeFolder("reply");
  for (const payload of opened.available) {
    using file = names.claim(payload, (name) => {
      paths.set(payload, `${folder.path}/payloads/${name}`);
      return folder.createFile(`payloads/${name}`);
    });
    const body = opened.render(payload);
    if (body instanceof Uint8Array) writeAllSync(file, body);
    else await writeChunks(file, body);
  }
  const payloads = opened.payloads.map((payload) => payloadRecord(payload, paths.get(payload)));
  using envelope = folder.createFile("envelope.json");
  writeAllSync(envelope, toBytes(`${stringifyJson({ ...messageRecord(opened), payloads })}\n`));
  return paths.get(opened.available[0]);
}

/** Runs the command for one message, once every payload has been fetched and verified. */
export async function execute(
  { command, timeout, tableFormat }: Exec,
  opened: OpenMessage,
  program: Program,
  hooks: ExecHooks,
): Promise<void> {
  const { stderr } = program;
  const replies = hooks.succeeded !== undefined;
  const folder = await Promise.try(() => new MessageFolder(program)).catch(failedToWrite);
  const root = folder.path;
  try {
    const input = await writeMessage(folder, opened, tableFormat, replies, stderr).catch(failedToWrite);
    const env = variablesOf(opened, root, replies, stderr);
    await runShell({ command, timeout, input, env, output: hooks.output }, program);
    await hooks.succeeded?.(`${root}/reply`);
  } catch (cause) {
    if (!(cause instanceof BridgeError) || !isOutOfDescriptors(cause)) throw cause;
    throw new BridgeError(cause.kind, reason(cause), { cause, hint: "Raise it, or lower --concurrency." });
  } finally {
    await folder.remove();
  }
}
