import { collect } from "../../../common/bytes.ts";
import { shellWord } from "../../../common/phrase.ts";
import { TimeSlices } from "../../../common/time_slices.ts";
import { pause } from "../../../common/wait.ts";
import type { Endpoints } from "../../../core/endpoints.ts";
import type { OpenMessage } from "../../../core/open_message.ts";
import { Contents } from "../../../dashboard/contents.ts";
import { History, TEXT_BYTES } from "../../../dashboard/history.ts";
import { servePage } from "../../../dashboard/server.ts";
import type { DecodedPayload } from "../../../envelope/decode.ts";
import { watchHealth } from "../../../nats/health.ts";
import type { Message } from "../../../nats/message.ts";
import { familyOf } from "../../../nats/subscribe.ts";
import type { ReceivingOptions } from "../../flags/groups/receiving.ts";
import type { Program } from "../../process/program.ts";
import { type Format, tableWriter } from "./format.ts";

/** A page that is being served. */
export interface WebPage {
  /** Puts a message on it. */
  show: Format;
  /** Notes the kind of a message of system traffic. */
  leftOut(message: Message): void;
  /** Puts on it a message that could not be read. */
  broken(message: Message, error: Error): void;
  /** Says that the source has ended, and has the page stay up after the command, until a signal. */
  ended(): void;
}

/** Where a command's messages come from: subjects, or something that has a name. */
export type PageSource = readonly string[] | string;

function nameOf(origin: PageSource): string {
  if (typeof origin === "string") return origin;
  return origin.map((subject) => subject === ">" ? "all subjects (>)" : subject).join(", ");
}

/** A command that would put a message on the page. */
function exampleFor([pattern]: readonly string[], server: string): string {
  const subject = pattern.split(".").map((token) => /^[*>]$/.test(token) ? "test" : token).join(".");
  const word = (text: string): string => /^[\w./:-]+$/.test(text) ? text : shellWord(text);
  return `natsbridge pub ${word(subject)} hello --server ${word(server)}`;
}

/** Unwraps the short payloads that came in the message itself, so that they can be searched and plotted. */
async function unwrapShort(opened: OpenMessage): Promise<Map<DecodedPayload, Uint8Array>> {
  const unwrapped = new Map<DecodedPayload, Uint8Array>();
  for (const payload of opened.payloads) {
    if (!payload.wrapped?.outer.bytes || payload.size! > TEXT_BYTES) continue;
    // One that cannot be opened says why when its card asks for it.
    await collect(opened.body(payload)).then((bytes) => unwrapped.set(payload, bytes), () => {});
  }
  return unwrapped;
}

/** `web`: starts the page, and prints its URL. */
export async function openWebPage(
  { webPort, maxInline, fetch, tables }: ReceivingOptions,
  origin: PageSource,
  endpoints: Endpoints,
  program: Program,
): Promise<WebPage> {
  const { stdout, stderr } = program;
  const subjects = typeof origin === "string" ? [] : origin;
  const history = new History(maxInline, nameOf(origin));
  endpoints.onConnection((broker) => {
    history.setBroker(broker.url, subjects.length > 0 ? exampleFor(subjects, broker.url) : undefined);
    watchHealth(broker, (status) => history.setUp(status === "up"));
  });
  const access = { downloader: endpoints.stores(), unwrapping: endpoints.unwrapping };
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
    async show(opened): Promise<void> {
      history.add(opened, await unwrapShort(opened));
      // A backlog is taken without ever waiting, so the page is given its turn here.
      if (time.due) await time.rest();
    },
    leftOut: (message) => history.addFolded(familyOf(message)),
    broken: (message, error) => history.addBroken(message, error.message),
    ended(): void {
      history.end();
      program.afterwards = async () => {
        if (!program.stop.aborted) {
          stderr.notice("no more messages will come; the page stays up until Ctrl-C");
        }
        await pause(Infinity, program.stop);
      };
    },
  };
}
