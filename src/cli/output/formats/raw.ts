import type { Chunks } from "../../../common/bytes.ts";
import type { Reporter } from "../../../common/reporter.ts";
import type { DecodedPayload } from "../../../envelope/decode.ts";
import { type Format, writeData } from "./format.ts";
import type { JoinedTables } from "./joined_tables.ts";

/** `raw` and `lines`: the payloads' bytes, each followed by `separator`. */
export function rawFormat(reporter: Reporter, separator: Uint8Array, joined: JoinedTables): Format {
  /** A payload that fails before its first byte, as a dead link does, leaves room for another. */
  async function* counted(payload: DecodedPayload, chunks: Chunks): Chunks {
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
  return async (opened, output) => {
    const { available, payloads } = opened;
    if (available.length < payloads.length) {
      reporter.warn("--no-fetch leaves linked payloads out of this output");
    }
    for (const payload of available) {
      joined.admit(payload);
      const body = opened.render(payload);
      await writeData(output, body instanceof Uint8Array ? body : counted(payload, body));
      if (!joined.isParquet(payload)) output.write(separator);
    }
  };
}
