// Streams as an independent client sees them, and archives made by hand from the manual's description.
import { Buffer } from "node:buffer";
import { sha256 } from "./data.ts";
import { archive, member } from "./tar.ts";

/** Every message of a stream, with its header block and body as text of one character to a byte. */
export async function contents({ nc, streams }, name) {
  const { state } = await streams.info(name);
  const text = (base64 = "") => Buffer.from(base64, "base64").toString("latin1");
  const found = [];
  for (let seq = state.first_seq; state.messages > 0 && seq <= state.last_seq; seq++) {
    const { message } = (await nc.request(`$JS.API.STREAM.MSG.GET.${name}`, JSON.stringify({ seq }))).json();
    if (message) {
      found.push({ subject: message.subject, header: text(message.hdrs), data: text(message.data) });
    }
  }
  return found;
}

/** The same for an imported stream, with the headers as they were in the archive. */
export async function imported(manager, name) {
  return (await contents(manager, name)).map((message) => ({
    ...message,
    header: message.header.replace(/Nats-Expected-Last-Sequence: \d+\r\n/, "")
      .replace(/Natsbridge-Was-(?=Msg-Id|Expected)/g, "Nats-").replace(/^NATS\/1.0\r\n\r\n$/, ""),
  }));
}

/** Stores a message whose header lines are exactly these, and gives the acknowledgement. */
export async function put({ nc }, subject, data, ...lines) {
  const block = Buffer.from(`NATS/1.0\r\n${lines.join("\r\n")}\r\n\r\n`, "latin1");
  const headers = lines.length > 0 ? { encode: () => block } : undefined;
  return (await nc.request(subject, data, { headers, timeout: 30_000 })).json();
}

/** An archive of plain messages, each `[subject, text, ...header lines]`. */
export function handMade(stream, messages, format = 1) {
  const base64 = (text) => Buffer.from(text).toString("base64");
  const lines = messages.map(([subject, data, ...headers], index) => {
    const header = headers.length > 0 ? base64(`NATS/1.0\r\n${headers.join("\r\n")}\r\n\r\n`) : undefined;
    return `${JSON.stringify({ seq: index + 1, subject, header, data: base64(data) })}\n`;
  }).join("");
  const checksum = sha256(JSON.stringify(["byhand", stream]));
  return archive(
    member("manifest.json", { body: JSON.stringify({ format, id: "byhand", stream, checksum }) }),
    member(`messages/000000001-${sha256(lines)}.ndjson`, { body: lines }),
    member("end.json", { body: JSON.stringify({ messages: messages.length, payloads: 0, missing: 0 }) }),
  );
}
