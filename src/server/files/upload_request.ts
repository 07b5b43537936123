// What a client asks for when it creates an upload, checked as Plik checks it.
import { collectUpTo, toBytes, toText } from "../../common/bytes.ts";
import { isObject, type JsonObject, parseObject } from "../../common/json.ts";
import { MiB } from "../../common/limits.ts";
import { markOf } from "../../store/mark.ts";
import { DEFAULT_TTL } from "../../store/store.ts";
import { found, Refusal, type Request } from "./exchange.ts";
import { type FileRecord, randomId, type UploadRecord } from "./uploads.ts";

/** Files in one upload. */
export const MAX_FILES = 1000;

/** The bounds on an upload. */
export interface UploadLimits {
  /** Bytes in one file. */
  maxFileSize: number;
  /** Seconds that an upload may last, or 0 for no limit. */
  maxTtl: number;
}

/** Seconds that an upload lasts when it does not say. */
export function defaultTtl({ maxTtl }: UploadLimits): number {
  return Math.min(DEFAULT_TTL / 1000, maxTtl || Infinity);
}

/** Plik's keys ignore case: the original libraries send `OneShot`. */
function lowerKeys(object: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key.toLowerCase(), value]));
}

/** The JSON body of a POST, which may be empty. */
export async function readUploadRequest(request: Request): Promise<JsonObject> {
  const bytes = await collectUpTo(request.body, MiB);
  if (!bytes) throw new Refusal(400, "the request body is larger than 1 MiB");
  const asked = parseObject(toText(bytes).trim() || "{}");
  if (asked) return lowerKeys(asked);
  throw new Refusal(400, "the request body is not a JSON object");
}

/** The seconds that an upload gets. A client asks for the default with 0, and for no end with -1. */
function ttlOf(given: unknown, limits: UploadLimits): number {
  const ttl = given === 0 ? defaultTtl(limits) : given;
  const least = limits.maxTtl ? 0 : -1;
  const most = limits.maxTtl || 2 ** 40;
  if (typeof ttl === "number" && Number.isInteger(ttl) && ttl >= least && ttl <= most) return ttl;
  throw new Refusal(400, `invalid TTL: it is whole seconds, and the maximum is ${most}`);
}

/** The mark for a stream's id that a client has sent. */
function markFor(owner: unknown): string {
  if (typeof owner === "string" && owner !== "") return markOf(owner);
  throw new Refusal(400, "an owner is a stream's id, as a string");
}

/** The marks that the body of `POST /uploads` asks for. */
export function marksAskedFor({ owners }: JsonObject): Set<string> {
  if (!Array.isArray(owners)) throw new Refusal(400, "owners is not a list");
  return new Set(owners.map(markFor));
}

/** A new upload on the terms asked for. */
export function newUpload(asked: JsonObject, limits: UploadLimits): UploadRecord {
  for (const feature of ["password", "stream"]) {
    if (asked[feature]) throw new Refusal(400, `${feature} uploads are not supported by this server`);
  }
  const ttl = ttlOf(asked.ttl ?? 0, limits);
  const reserved = asked.files ?? [];
  if (!Array.isArray(reserved) || !reserved.every(isObject)) {
    throw new Refusal(400, "files is not a list of objects");
  }
  const now = Date.now();
  const upload: UploadRecord = {
    id: randomId(),
    uploadToken: randomId(32),
    mark: asked.owner === undefined ? undefined : markFor(asked.owner),
    ttl,
    oneShot: asked.oneshot === true,
    removable: asked.removable === true,
    comments: typeof asked.comments === "string" ? asked.comments : "",
    createdAt: new Date(now).toISOString(),
    expireAt: ttl < 0 ? null : new Date(now + ttl * 1000).toISOString(),
    files: [],
  };
  for (const { filename, filesize, reference } of reserved.map(lowerKeys)) {
    if (Number(filesize) > limits.maxFileSize) {
      throw new Refusal(400, `file too big (limit is set to ${limits.maxFileSize} bytes)`);
    }
    const file = reserveFile(upload, typeof filename === "string" ? filename : "");
    file.reference = String(reference ?? "");
  }
  return upload;
}

/** The name under which a file is kept: the last part of what the sender gave. */
export function storedName(given: string): string {
  const name = given.split("/").at(-1)!.toWellFormed();
  if (/^\.{0,2}$/.test(name) || /\p{Cc}/u.test(name)) throw new Refusal(400, "invalid file name");
  if (toBytes(name).length > 1024) throw new Refusal(400, "the file name is longer than 1024 bytes");
  return name;
}

/** The file that a link names. */
export function fileOf(upload: UploadRecord, id: string, name: string): FileRecord {
  const file = found(upload.files.find((file) => file.id === id), "file");
  if (file.fileName !== name) throw new Refusal(400, "invalid file name");
  return file;
}

/** Adds an empty file to an upload's record. */
export function reserveFile(upload: UploadRecord, name: string): FileRecord {
  if (upload.files.length >= MAX_FILES) throw new Refusal(400, `an upload holds at most ${MAX_FILES} files`);
  const file: FileRecord = {
    id: randomId(),
    fileName: storedName(name),
    status: "missing",
    fileMd5: "",
    fileSha256: "",
    fileType: "application/octet-stream",
    fileSize: 0,
    reference: "",
    createdAt: new Date().toISOString(),
  };
  upload.files.push(file);
  return file;
}
