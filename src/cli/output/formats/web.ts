import type { PayloadAccess } from "../../../core/unpack.ts";
import type { Message } from "../../../nats/message.ts";
import { TimeSlices } from "../../../common/time_slices.ts";
import { pause } from "../../../common/wait.ts";
import type { ReceivingOptions } from "../../flags/groups/receiving.ts";
import type { Program } from "../../process/program.ts";
import { tableWriter } from "../table_writer.ts";
import type { Format } from "./format.ts";
import { Contents } from "../../../dashboard/contents.ts";
import { History } from "../../../dashboard/history.ts";
import { servePage } from "../../../dashboard/server.ts";

/** A page that is being served. */
export interface WebPage {
  /** Puts a message on it. */
  show: Format;
  /** Puts on it a message that could not be read. */
  broken(message: Message, error: Error): void;
  /** Says that the source has ended, and has the page stay up after the command, until a signal. */
  ended(): void;
}

/** `web`: starts the page, and prints its URL. */
export async function openWebPage(
  { webPort, maxInline, fetch, tables, out, exec }: ReceivingOptions,
  access: PayloadAccess,
  program: Program,
): Promise<WebPage> {
  const { stdout, stderr } = program;
  const history = new History(maxInline);
  const url = await servePage(webPort, {
    history,
    contents: new Contents(access, (error) => {
      if (!program.stop.aborted) program.fail(error);
    }),
    fetch,
    writeCsv: tableWriter({ ...tables, format: "csv" }, program),
    reporter: stderr,
  });
  stdout.write(`${url}\n`);
  await stdout.flush();
  const time = new TimeSlices();
  return {
    show(opened): void | Promise<void> {
      if (opened.received.message.lease && out === undefined && !exec) {
        stderr.warn(
          "a message is acknowledged once it is in the page's history, seen or not; --out keeps it",
        );
      }
      history.add(opened);
      // A backlog is taken without ever waiting, so the page is given its turn here.
      if (time.due) return time.rest();
    },
    broken: (message, error) => history.addBroken(message, error.message),
    ended(): void {
      history.ended = true;
      history.changed.notify();
      program.afterwards = async () => {
        if (!program.stop.aborted) {
          stderr.notice("no more messages will come; the page stays up until Ctrl-C");
        }
        await pause(Infinity, program.stop);
      };
    },
  };
}
