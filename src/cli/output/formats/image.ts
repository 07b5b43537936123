// An image on a terminal: its dimensions, and the picture itself where the terminal can show one.
import { hasPrefix, viewOf } from "../../../common/bytes.ts";
import type { Environment } from "../../../common/environment.ts";
import { toBase64 } from "../../../envelope/base64.ts";

/** Width and height of a PNG, GIF, JPEG, BMP or WebP, or undefined for anything else. */
export function imageSize(bytes: Uint8Array): [width: number, height: number] | undefined {
  const view = viewOf(bytes);
  const little = (at: number, bits: number, shift = 0): number =>
    (view.getUint32(at, true) >>> shift) % 2 ** bits;
  try {
    if (hasPrefix(bytes, "\x89PNG")) return [view.getUint32(16), view.getUint32(20)];
    if (hasPrefix(bytes, "GIF8")) return [little(6, 16), little(6, 16, 16)];
    if (hasPrefix(bytes, "BM")) return [view.getInt32(18, true), Math.abs(view.getInt32(22, true))];
    if (hasPrefix(bytes, "WEBPVP8 ", 8)) return [little(26, 14), little(26, 14, 16)];
    if (hasPrefix(bytes, "WEBPVP8L", 8)) return [little(21, 14) + 1, little(21, 14, 14) + 1];
    if (hasPrefix(bytes, "WEBPVP8X", 8)) return [little(24, 24) + 1, little(26, 24, 8) + 1];
    if (!hasPrefix(bytes, "\xFF\xD8")) return undefined;
    for (let at = 2; bytes[at] === 0xff; at += 2 + view.getUint16(at + 2)) {
      const isFrame = bytes[at + 1] >> 4 === 0xc && ![0xc4, 0xc8, 0xcc].includes(bytes[at + 1]);
      if (isFrame) return [view.getUint16(at + 7), view.getUint16(at + 5)];
    }
  } catch {
    // The header is cut short.
  }
}

/** The escape sequences that draw an image, or undefined if this terminal has none for it. */
export function inlineImage(bytes: Uint8Array, env: Environment): string | undefined {
  const size = imageSize(bytes);
  if (!size || env("TMUX")) return undefined;
  // Base64 holds nothing that could end the sequence early.
  const data = toBase64(bytes);
  const rows = Math.min(16, Math.ceil(size[1] / 16));
  if (["iTerm.app", "WezTerm"].includes(env("TERM_PROGRAM") ?? "")) {
    return `\x1b]1337;File=inline=1;size=${bytes.length};height=${rows}:${data}\x07`;
  }
  if (!/kitty|ghostty/.test(env("TERM") ?? "") || !hasPrefix(bytes, "\x89PNG")) return undefined;
  return data.match(/.{1,4096}/g)!.map((piece, index, all) =>
    `\x1b_G${index === 0 ? `a=T,f=100,q=2,r=${rows},` : ""}m=${index < all.length - 1 ? 1 : 0};${piece}\x1b\\`
  ).join("");
}
