import { Busboy, type BusboyInstance } from "@fastify/busboy";
import type { Chunks } from "../../common/bytes.ts";
import { reason } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { deadline } from "../../common/wait.ts";
import { Refusal, type Request } from "./exchange.ts";

/** Bytes allowed in a form besides its file. */
const OTHER_BYTES = 4 * MiB;

/** The first part named `file` in a form. */
export interface FilePart {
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
