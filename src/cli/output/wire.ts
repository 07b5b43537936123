import { toWireLine } from "../../envelope/wire_line.ts";
import type { Session } from "../session.ts";
import { type Format, writeData } from "./format.ts";

/** `wire`: each message as it was received, on one line. */
export function wireFormat(session: Session): Format {
  return async ({ received: { message, dialect } }) => {
    await writeData(session, toWireLine(message.subject, message.data, dialect !== "plain"));
    session.stdout.write("\n");
  };
}
