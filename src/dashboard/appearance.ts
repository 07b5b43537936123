// How a payload is shown, and what it is called when it is saved.
import type { DecodedPayload } from "../envelope/decode.ts";
import { Utf8Check } from "../os/utf8.ts";
import type { Kind } from "./protocol.ts";

/** The payload types that are shown as a kind of the same name. */
const SHOWN_TYPES: Kind[] = ["text", "table", "image", "audio", "video"];
const TEXT_NAME =
  /\.(?:txt|md|log|[ct]sv|(?:nd)?json|jsonl|ya?ml|toml|ini|conf|xml|html?|sql|py|jl|[jt]s|sh)$/i;
const ARROW_NAME = /\.(?:arrows?|feather|ipc)$/i;
const TABLE_NAME = /\.(?:arrows?|feather|ipc|[ct]sv|parquet|xlsx|(?:nd)?json|jsonl)$/i;
/** The last part of `sales.2026.01` is no ending. */
const ANY_ENDING = /.\.[a-z][a-z\d]{0,9}$/i;
const MEDIA_ENDINGS: Record<string, string> = {
  "image/jpeg": "jpg",
  "image/svg+xml": "svg",
  "audio/mpeg": "mp3",
  "video/quicktime": "mov",
  "video/matroska": "mkv",
};

/** True if the sender calls it an SVG, which has no signature. */
export function isSvg({ dataname, metadata }: DecodedPayload): boolean {
  return /\.svg$/i.test(dataname) || metadata.content_type === "image/svg+xml";
}

function isText(head: Uint8Array): boolean {
  const isControl = (byte: number): boolean => byte < 9 || (byte > 13 && byte < 32 && byte !== 27);
  return head.length > 0 && !head.some(isControl) && new Utf8Check().push(head);
}

/** `head` is the start of its bytes, if they are at hand. Without them, a file's name tells whether it is text. */
export function kindOf(payload: DecodedPayload, head: Uint8Array | undefined): Kind {
  if (isSvg(payload)) return "image";
  if (payload.payload_type === "dictionary") return "json";
  const shown = SHOWN_TYPES.find((kind) => kind === payload.payload_type);
  return shown ?? ((head ? isText(head) : TEXT_NAME.test(payload.dataname)) ? "text" : "file");
}

/** Its name, with the ending that its content calls for. */
export function savedName({ dataname, payload_type: type }: DecodedPayload, mediaType: string): string {
  if (type === "table") return ARROW_NAME.test(dataname) ? dataname : `${dataname}.arrow`;
  if (type === "dictionary") return /\.json$/i.test(dataname) ? dataname : `${dataname}.json`;
  if (ANY_ENDING.test(dataname)) return dataname;
  if (type === "text") return `${dataname}.txt`;
  const ending = MEDIA_ENDINGS[mediaType] ??
    /^(?:image|audio|video)\/(?:x-)?(\w+)(?:;|$)/.exec(mediaType)?.[1];
  return ending ? `${dataname}.${ending}` : dataname;
}

/** The name of a table's CSV. */
export function csvName({ dataname }: DecodedPayload): string {
  return `${dataname.replace(TABLE_NAME, "")}.csv`;
}
