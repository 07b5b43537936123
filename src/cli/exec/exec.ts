// `--exec`: a shell command for each message. The message reaches it by stdin, files and variables only.
import type { Chunks } from "../../common/bytes.ts";
import { BridgeError, isKind, isOutOfDescriptors, reason } from "../../common/errors.ts";
import { stringifyJson } from "../../common/json.ts";
import type { Reporter } from "../../common/reporter.ts";
import { headersOf, headerValue } from "../../nats/message.ts";
import type { Program } from "../process/program.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { messageRecord, payloadRecord } from "../../core/record.ts";
import { failedToWrite, MessageFiles } from "./message_files.ts";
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
  /** Runs after it fails, before those files are removed. */
  failed?(error: BridgeError, replyFolder: string): Promise<void>;
  /** Ends it as `--exec-timeout` does. */
  cancelled?: AbortSignal;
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

const OPTIONAL_VARIABLES = ["STREAM", "SEQ", "DELIVERIES", "TRACEPARENT"].map((name) => `NATSBRIDGE_${name}`);

/** Where a command finds its message. */
interface MessagePaths {
  /** The folder of payloads. */
  folder: string;
  /** The first payload. */
  input: string | undefined;
  envelope: string;
  replyFolder: string | undefined;
}

/** What the command is told of its message. */
function variablesOf(
  opened: OpenMessage,
  { folder, envelope, replyFolder }: MessagePaths,
  { env, stderr: reporter }: Program,
): Record<string, string> {
  const { correlation_id, msg_id } = opened.received.fields;
  const { message } = opened.received;
  const { change, stored } = message;
  const trace = headerValue(headersOf(message), "traceparent");
  // What a natsbridge further up has said of its own message is not true of this one.
  const inherited = OPTIONAL_VARIABLES.filter((name) => env(name)).map((name) => [name, ""]);
  return {
    ...Object.fromEntries(inherited),
    NATSBRIDGE_DIR: folder,
    NATSBRIDGE_ENVELOPE: envelope,
    NATSBRIDGE_SUBJECT: variable(opened.subject, reporter),
    NATSBRIDGE_CORRELATION_ID: variable(correlation_id, reporter),
    NATSBRIDGE_MSG_ID: variable(msg_id, reporter),
    ...stored && {
      NATSBRIDGE_STREAM: variable(stored.stream, reporter),
      NATSBRIDGE_SEQ: String(stored.seq),
      NATSBRIDGE_DELIVERIES: String(message.deliveries ?? 1),
    },
    ...trace && { TRACEPARENT: variable(trace, reporter), NATSBRIDGE_TRACEPARENT: variable(trace, reporter) },
    ...change && {
      NATSBRIDGE_KEY: variable(change.key, reporter),
      NATSBRIDGE_REVISION: String(stored?.seq),
      NATSBRIDGE_OPERATION: change.operation,
    },
    ...replyFolder && { NATSBRIDGE_REPLY_DIR: replyFolder },
  };
}

async function writeMessage(
  files: MessageFiles,
  opened: OpenMessage,
  tableFormat: string,
  replies: boolean,
): Promise<MessagePaths> {
  const { folder, paths } = await files.save(opened, opened.available, tableFormat);
  const payloads = opened.payloads.map((payload) => payloadRecord(payload, paths.get(payload)));
  return {
    folder,
    input: paths.get(opened.available[0]),
    envelope: files.writeJson(stringifyJson({ ...messageRecord(opened), payloads })),
    replyFolder: replies ? files.makeFolder() : undefined,
  };
}

/** Runs the command for one message, once every payload has been fetched and verified. */
export async function execute(
  { command, timeout, tableFormat }: Exec,
  opened: OpenMessage,
  program: Program,
  hooks: ExecHooks,
): Promise<void> {
  const replies = hooks.succeeded !== undefined;
  using files = new MessageFiles(program);
  try {
    const paths = await writeMessage(files, opened, tableFormat, replies).catch(failedToWrite);
    const env = variablesOf(opened, paths, program);
    const { output, cancelled } = hooks;
    await runShell({ command, timeout, cancelled, input: paths.input, env, output }, program).catch(
      async (error) => {
        if (isKind(error, "handler")) await hooks.failed?.(error, paths.replyFolder!);
        throw error;
      },
    );
    await hooks.succeeded?.(paths.replyFolder!);
  } catch (cause) {
    if (!(cause instanceof BridgeError) || !isOutOfDescriptors(cause)) throw cause;
    throw new BridgeError(cause.kind, reason(cause), { cause, hint: "Raise it, or lower --concurrency." });
  }
}
