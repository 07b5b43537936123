// What a client sends: the terms of an upload, checked as Plik checks them, and a form with a file.
import { Busboy, type BusboyInstance } from "@fastify/busboy";
import { type Chunks, collectUpTo, toBytes, toText } from "../../common/bytes.ts";
import { reason } from "../../common/errors.ts";
import { isObject, type JsonObject, parseObject } from "../../common/json.ts";
import { MiB } from "../../common/limits.ts";
import { deadline } from "../../common/wait.ts";
import { DEFAULT_TTL, markOf } from "../../store/store.ts";
import { found, Refusal, type Request } from "./exchange.ts";
import { type FileRecord, randomId, type UploadRecord } from "./uploads.ts";

/** Files in one upload. */
export const MAX_FILES = 1000;

/** The bounds on uploads. */
export interface UploadLimits {
  /** Bytes in one file. */
  maxFileSize: number;
  /** Seconds that an upload may last, or 0 for no limit. */
  maxTtl: number;
  /** Files being received at once. */
  maxUploads: number;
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

/** Bytes allowed in a form besides its file. */
const OTHER_BYTES = 4 * MiB;

/** The first part named `file` in a form. */
interface FilePart {
  /** The name that the sender gave it. */
  fileName: string;
  /** Its bytes. They end only once the whole form has arrived. */
  chunks: Chunks;
}

function newParser(type: string): BusboyInstance {
  try {
    if (!/^multipart\/form-data/i.test(type)) throw new Error("it is not multipart/form-data");
    return new Busboy({
      headers: { "content-type": type },
      preservePath: true,
      limits: { fields: 0, parts: 1000 },
      // One chunk is fed at a time, so the parser's own pausing would only add turns of the event loop.
      highWaterMark: MiB,
      fileHwm: MiB,
    });
  } catch (cause) {
    throw new Refusal(400, `invalid multipart form: ${reason(cause)}`);
  }
}

/** Reads a form up to the start of its file. The request is read only as fast as `chunks` is. */
export async function readFilePart(request: Request, maxSize: number): Promise<FilePart> {
  const parser = newParser(request.header("content-type") ?? "");
  const pieces: Uint8Array[] = [];
  let fileName: string | undefined;
  let failure: unknown;
  let fileBytes = 0;
  let formBytes = 0;
  const finished = Promise.withResolvers<void>();
  const fail = (error: unknown): void => {
    failure ??= error;
    finished.resolve();
  };
  parser.on("error", fail).on("finish", finished.resolve).on("file", (field, stream, name) => {
    stream.on("error", fail);
    if (field !== "file" || !name || fileName !== undefined) {
      stream.resume();
      return;
    }
    fileName = name;
    stream.on("data", (piece: Uint8Array) => {
      pieces.push(piece);
      fileBytes += piece.length;
    });
  });

  const body = request.body[Symbol.asyncIterator]();
  let ended = false;
  const feed = async (): Promise<void> => {
    const next = await body.next();
    if (next.done) {
      ended = true;
      parser.end();
      await deadline(
        finished.promise,
        10_000,
        () => new Refusal(400, "invalid multipart form: it has no end"),
      );
    } else {
      formBytes += next.value.length;
      await new Promise((written) => parser.write(next.value, written));
    }
    if (failure) throw new Refusal(400, `invalid multipart form: ${reason(failure)}`);
    if (fileBytes > maxSize) throw new Refusal(400, `file too big (limit is set to ${maxSize} bytes)`);
    if (formBytes - fileBytes > OTHER_BYTES) {
      throw new Refusal(400, "the form holds too much besides its file");
    }
  };

  while (fileName === undefined && !ended) await feed();
  if (fileName === undefined) throw new Refusal(400, "missing file from multipart form");
  const chunks = async function* (): Chunks {
    while (true) {
      while (pieces.length > 0) yield pieces.shift()!;
      if (ended) return;
      await feed();
    }
  };
  return { fileName, chunks: chunks() };
}
