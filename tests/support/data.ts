// Test data, made without the code under test.
import { Buffer } from "node:buffer";
import { createCipheriv, hash } from "node:crypto";

export const sha256 = (bytes) => hash("sha256", bytes);

/** Bytes that look random, and are the same for the same seed. */
export function noise(length, seed = 1) {
  return createCipheriv("aes-128-ctr", Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** A 2×1 PNG. */
export const PNG = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAIAAAABCAIAAAB7QOjdAAAADUlEQVR4nGP4zwAE/wEHAAH/4iOeWQAAAABJRU5ErkJggg==",
  "base64",
);
export const WAV = Buffer.from(
  "RIFF\x24\0\0\0WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x80\x3e\0\0\x02\0\x10\0data\0\0\0\0",
  "latin1",
);
export const MP4 = Buffer.from("\0\0\0\x18ftypmp42\0\0\0\0mp42isom\0\0\0\x08free", "latin1");

export function direct(dataname, content, payload_type = "text") {
  const bytes = Buffer.from(content);
  const metadata = { checksum: sha256(bytes) };
  return {
    id: "p",
    dataname,
    payload_type,
    transport: "direct",
    encoding: "base64",
    size: bytes.length,
    data: bytes.toString("base64"),
    metadata,
  };
}

export function link(dataname, url, content, payload_type = "binary") {
  return { ...direct(dataname, content, payload_type), transport: "link", encoding: "none", data: url };
}

export function envelope(payloads, fields) {
  const ids = { correlation_id: crypto.randomUUID(), msg_id: crypto.randomUUID() };
  return {
    ...ids,
    timestamp: "2026-01-01T00:00:00",
    send_to: "s",
    msg_purpose: "chat",
    reply_to: "",
    payloads,
    ...fields,
  };
}

/** One envelope as a line for `decode`. */
export const line = (payloads, fields) => `${JSON.stringify(envelope(payloads, fields))}\n`;

/** The lines `1` to `count`. */
export const numbers = (count, from = 1) =>
  Array.from({ length: count }, (_, index) => `${index + from}\n`).join("");

/** Text as editors save it. */
export const SAVED = {
  "a byte-order mark": (text) => Buffer.from(`\uFEFF${text}`),
  "UTF-16LE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
  "CRLF": (text) => Buffer.from(text.replaceAll("\n", "\r\n")),
};

/** Bytes as a stream, cut at these lengths in turn. */
export async function* cut(bytes, lengths) {
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    yield bytes.subarray(at, at += lengths[turn % lengths.length]);
  }
}
