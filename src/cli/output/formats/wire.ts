import { toWireLine } from "../../../envelope/wire_line.ts";
import { type Format, writeData } from "./format.ts";

/** `wire`: each message as it was received, on one line. */
export const wireFormat: Format = async ({ received: { message, dialect } }, output) => {
  await writeData(output, toWireLine(message.subject, message.data, dialect !== "plain"));
  output.write("\n");
};
