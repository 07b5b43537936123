// The part of Plik's HTTP API that the file server offers.
import { hash, timingSafeEqual } from "node:crypto";
import { isOutOfDescriptors, reason } from "../common/errors.ts";
import type { Reporter } from "../common/reporter.ts";
import { VERSION } from "../common/version.ts";
import { json, Refusal, type Reply, type Request } from "./exchange.ts";
import { fileReply } from "./file_reply.ts";
import { DeferredMd5s, newMd5, wantsMd5 } from "./md5.ts";
import { readFilePart } from "./multipart.ts";
import type { FileRecord, UploadRecord, Uploads } from "./uploads.ts";
import {
  defaultTtl,
  MAX_FILES,
  newUpload,
  readUploadRequest,
  reserveFile,
  storedName,
  type UploadLimits,
} from "./upload_request.ts";

/** How the file server behaves. */
export interface RouteOptions extends UploadLimits {
  /** Needed as `X-PlikToken` to create an upload. Default: anybody may. */
  token?: string;
  /** What links start with. Default: whatever address the client used. */
  publicUrl?: string;
  /** The origins of the web pages that may use it. */
  origins: readonly string[];
  /** Files being received at once. */
  maxUploads: number;
  /** Hears of the server's own faults. */
  reporter: Reporter;
}

function matches(given: string | undefined, secret: string | undefined): boolean {
  return given !== undefined && secret !== undefined &&
    timingSafeEqual(hash("sha256", given, "buffer"), hash("sha256", secret, "buffer"));
}

function found<T>(thing: T | undefined, what: string): T {
  if (thing === undefined) throw new Refusal(404, `${what} not found`);
  return thing;
}

function fileOf(upload: UploadRecord, id: string, name: string): FileRecord {
  const file = found(upload.files.find((file) => file.id === id), "file");
  if (file.fileName !== name) throw new Refusal(400, "invalid file name");
  return file;
}

function segmentsOf(request: Request): string[] {
  try {
    return request.path.slice(1).split("/").map(decodeURIComponent);
  } catch {
    throw new Refusal(400, "invalid URL");
  }
}

/** Answers the file server's requests. */
export class Routes {
  #uploads: Uploads;
  #options: RouteOptions;
  #md5s: DeferredMd5s;
  #isHealthy: () => boolean;
  #receiving = 0;

  constructor(uploads: Uploads, options: RouteOptions, isHealthy: () => boolean) {
    this.#isHealthy = isHealthy;
    this.#uploads = uploads;
    this.#options = options;
    this.#md5s = new DeferredMd5s(uploads);
  }

  /** Answers one request. A failure is a line of text with its true status. */
  handle(request: Request): Promise<Reply> {
    return this.#route(request).catch((error) => {
      if (error instanceof Refusal) return error.reply;
      const cause = reason(error);
      this.#options.reporter.notice(`the file server failed a request: ${cause}`);
      if (isOutOfDescriptors(error)) return new Refusal(503, cause, { "retry-after": "1" }).reply;
      return new Refusal(/no space|quota/i.test(cause) ? 507 : 500, cause).reply;
    });
  }

  async #route(request: Request): Promise<Reply> {
    const [resource, ...rest] = segmentsOf(request);
    const [id, fileId, name] = rest;
    const method = request.method === "HEAD" ? "GET" : request.method;
    switch (`${method} /${resource}${"/*".repeat(rest.length)}`) {
      case "GET /health":
        return this.#health();
      case "GET /version":
        return json({
          version: VERSION,
          server: "natsbridge",
          isRelease: true,
          clients: [],
          releases: [],
        });
      case "GET /config":
        return json(this.#config());
      case "POST /":
        return await this.#quickUpload(request);
      case "POST /upload":
        return json(this.#describe(await this.#create(request, true), true));
      case "GET /upload/*":
        return this.#withUpload(
          id,
          wantsMd5(request),
          (upload) => json(this.#describe(upload, this.#owns(request, upload))),
        );
      case "POST /file/*":
      case "POST /file/*/*/*": {
        const oneShot = await this.#withUpload(id, false, (upload) => {
          this.#checkOwner(request, upload);
          return upload.oneShot;
        });
        return json(await this.#addFile(request, id, oneShot || wantsMd5(request), fileId, name));
      }
      case "GET /file/*/*/*":
        return this.#withUpload(
          id,
          false,
          (upload) => this.#download(request, upload, fileOf(upload, fileId, name)),
        );
      case "DELETE /upload/*":
        return this.#withUpload(id, false, async (upload) => {
          if (!upload.removable) this.#checkOwner(request, upload);
          await this.#uploads.remove(id);
          return { body: "ok" };
        });
      case "DELETE /file/*/*/*":
        // A deleted file stays in the list, with its MD5.
        return this.#withUpload(id, true, async (upload) => {
          if (!upload.removable) this.#checkOwner(request, upload);
          await this.#uploads.removeFile(upload, fileOf(upload, fileId, name));
          return { body: "ok" };
        });
      default:
        throw new Refusal(404, "page not found");
    }
  }

  /** Runs `action` on an upload that must exist, in its turn, and `withMd5s` only once none is put off. */
  #withUpload<T>(
    id: string,
    withMd5s: boolean,
    action: (upload: UploadRecord) => T | Promise<T>,
  ): Promise<T> {
    const uploads = withMd5s ? this.#md5s : this.#uploads;
    return uploads.withUpload(id, (upload) => action(found(upload, "upload")));
  }

  #health(): Reply {
    if (!this.#isHealthy()) throw new Refusal(503, "the broker cannot store messages");
    return { body: "ok\n" };
  }

  #config(): Record<string, unknown> {
    const { maxFileSize, maxTtl, publicUrl = "", token } = this.#options;
    return {
      maxFileSize,
      maxFilePerUpload: MAX_FILES,
      defaultTTL: defaultTtl(this.#options),
      maxTTL: maxTtl,
      downloadDomain: publicUrl,
      feature_authentication: token ? "forced" : "disabled",
      feature_one_shot: "enabled",
      feature_removable: "enabled",
      feature_set_ttl: "enabled",
      feature_stream: "disabled",
      feature_password: "disabled",
    };
  }

  #describe({ uploadToken, files, ...upload }: UploadRecord, admin: boolean): Record<string, unknown> {
    return {
      ...upload,
      ...admin && { uploadToken },
      files: files.length > 0 ? files : null,
      downloadDomain: this.#options.publicUrl ?? "",
      admin,
      extend_ttl: false,
      stream: false,
      protectedByPassword: false,
    };
  }

  #owns(request: Request, upload: UploadRecord): boolean {
    return matches(request.header("x-uploadtoken"), upload.uploadToken) ||
      matches(request.header("x-pliktoken"), this.#options.token);
  }

  #checkOwner(request: Request, upload: UploadRecord): void {
    if (!this.#owns(request, upload)) throw new Refusal(403, "missing or wrong X-UploadToken");
  }

  #checkUploadLimit(): void {
    const { maxUploads } = this.#options;
    if (this.#receiving < maxUploads) return;
    throw new Refusal(429, `the limit of ${maxUploads} uploads at once is reached`, { "retry-after": "1" });
  }

  async #create(request: Request, hasBody: boolean): Promise<UploadRecord> {
    const given = request.header("x-pliktoken");
    if (this.#options.token && !matches(given, this.#options.token)) {
      throw given === undefined
        ? new Refusal(401, "uploads need an X-PlikToken")
        : new Refusal(403, "invalid token");
    }
    // Saying so here spares the client a body that it may not be able to send twice.
    this.#checkUploadLimit();
    const upload = newUpload(hasBody ? await readUploadRequest(request) : {}, this.#options);
    await this.#uploads.create(upload);
    return upload;
  }

  async #addFile(
    request: Request,
    id: string,
    withMd5: boolean,
    reservedId?: string,
    reservedName?: string,
  ): Promise<FileRecord> {
    this.#checkUploadLimit();
    this.#receiving++;
    try {
      const part = await readFilePart(request, this.#options.maxFileSize);
      const name = reservedName ?? storedName(part.fileName);
      return await this.#uploads.receive(
        part.chunks,
        withMd5 ? newMd5() : undefined,
        (received) =>
          this.#uploads.withUpload(id, async (current) => {
            const upload = found(current, "upload (it expired or was deleted during the transfer)");
            const file = reservedId === undefined
              ? reserveFile(upload, name)
              : fileOf(upload, reservedId, name);
            if (file.status !== "missing") throw new Refusal(400, "the file has been uploaded already");
            await this.#uploads.attach(upload, file, received);
            return file;
          }),
      );
    } finally {
      this.#receiving--;
    }
  }

  async #quickUpload(request: Request): Promise<Reply> {
    const { id } = await this.#create(request, false);
    const file = await this.#addFile(request, id, true).catch(async (error) => {
      // Nobody has been told its id, so nobody else could delete it.
      await this.#uploads.withUpload(id, () => this.#uploads.remove(id)).catch(() => {});
      throw error;
    });
    const base = this.#options.publicUrl ?? `http://${request.header("host")}`;
    return { body: `${base}/file/${id}/${file.id}/${encodeURIComponent(file.fileName)}\n` };
  }

  #download(request: Request, upload: UploadRecord, file: FileRecord): Promise<Reply> {
    if (file.status !== "uploaded") throw new Refusal(404, `the file is not available: it is ${file.status}`);
    return fileReply(request, file, upload.oneShot, async () => {
      const handle = await this.#uploads.open(upload, file);
      try {
        if (upload.oneShot) await this.#uploads.removeFile(upload, file);
        return handle;
      } catch (error) {
        handle.close();
        throw error;
      }
    });
  }
}
