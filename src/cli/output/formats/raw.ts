import type { Chunks } from "../../../common/bytes.ts";
import type { DecodedPayload } from "../../../envelope/decode.ts";
import type { OpenMessage } from "../../../core/open_message.ts";
import type { Program } from "../../process/program.ts";
import type { Output } from "../../process/stdout.ts";
import { type Format, writeData } from "./format.ts";
import { JoinedTables } from "./joined_tables.ts";

/** `raw` and `lines`: the payloads' bytes, each followed by `separator`. */
export function rawFormat(
  program: Program,
  separator: Uint8Array,
  joined: JoinedTables = new JoinedTables("arrow", program),
): Format {
  /** A payload that fails before its first byte, as a dead link does, leaves room for another. */
  async function* counted(payload: DecodedPayload, chunks: AsyncIterable<Uint8Array>): Chunks {
    let began = false;
    try {
      for await (const chunk of chunks) {
        began ||= chunk.length > 0;
        yield chunk;
      }
    } catch (error) {
      if (!began) joined.withdraw(payload);
      throw error;
    }
  }
  const writeFrom = (
    opened: OpenMessage,
    output: Output,
    payloads: DecodedPayload[],
    first: number,
  ): void | Promise<void> => {
    for (let index = first; index < payloads.length; index++) {
      const payload = payloads[index];
      joined.admit(payload);
      const body = opened.render(payload);
      const writing = writeData(output, body instanceof Uint8Array ? body : counted(payload, body));
      if (writing) {
        return writing.then(() => {
          if (!joined.isParquet(payload)) output.write(separator);
          return writeFrom(opened, output, payloads, index + 1);
        });
      }
      output.write(separator);
    }
  };
  return (opened, output) => {
    const { available, payloads } = opened;
    if (available.length < payloads.length) {
      program.stderr.warn("--no-fetch leaves linked payloads out of this output");
    }
    return writeFrom(opened, output, available, 0);
  };
}
