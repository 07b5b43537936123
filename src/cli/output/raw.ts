import type { DecodedPayload } from "../../envelope/decode.ts";
import type { Delivery } from "../delivery.ts";
import type { Session } from "../session.ts";
import { type Format, writeData } from "./format.ts";

/** `raw` and `lines`: the payloads' bytes, each followed by `separator`. */
export function rawFormat(session: Session, separator: Uint8Array): Format {
  const { stdout, stderr } = session;
  const writeFrom = (delivery: Delivery, payloads: DecodedPayload[], first: number): void | Promise<void> => {
    for (let index = first; index < payloads.length; index++) {
      const writing = writeData(session, delivery.render(payloads[index]));
      if (writing) {
        return writing.then(() => stdout.write(separator)).then(() =>
          writeFrom(delivery, payloads, index + 1)
        );
      }
      stdout.write(separator);
    }
  };
  return (delivery) => {
    const { available, payloads } = delivery;
    if (available.length < payloads.length) {
      stderr.warn("--no-fetch leaves linked payloads out of this output");
    }
    return writeFrom(delivery, available, 0);
  };
}
