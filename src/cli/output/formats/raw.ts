import { type Format, writeData } from "./format.ts";
import type { JoinedTables } from "./joined_tables.ts";

/** `raw` and `lines`: the payloads' bytes, each followed by `separator`. */
export function rawFormat(separator: Uint8Array, joined: JoinedTables): Format {
  return async (opened, output) => {
    for (const payload of opened.available) {
      joined.admit(payload);
      const body = opened.render(payload);
      await writeData(output, body instanceof Uint8Array ? body : joined.join(payload, body));
      // A table in text ends its own last line, and nothing may follow any other.
      if (payload.payload_type !== "table") output.write(separator);
    }
  };
}
