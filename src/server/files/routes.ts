// The file server's HTTP API: a part of Plik's, and routes for parts, the list and metrics.
import { type Chunks, toBytes } from "../../common/bytes.ts";
import { isOutOfDescriptors, reason } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import { VERSION } from "../../common/version.ts";
import { LIST_END, LIST_ROUTE, type ListedFile, PARTS_ROUTE } from "../../store/plik/address.ts";
import type { Metrics } from "../metrics.ts";
import { Access } from "./access.ts";
import { found, json, Refusal, type Reply, type Request, withoutIds } from "./exchange.ts";
import { fileReply } from "./file_reply.ts";
import { MAX_PART_BYTES, Receiver } from "./receiver.ts";
import {
  defaultTtl,
  fileOf,
  marksAskedFor,
  MAX_FILES,
  newUpload,
  readUploadRequest,
  type UploadLimits,
} from "./upload_request.ts";
import type { FileRecord, UploadRecord, Uploads } from "./uploads.ts";

/** How the file server behaves. */
export interface RouteOptions extends UploadLimits {
  /** Needed as `X-PlikToken` to create an upload. Default: anybody may. */
  token?: string;
  /** What links start with. Default: whatever address the client used. */
  publicUrl?: string;
  /** The origins of the web pages that may use it. */
  origins: readonly string[];
  /** Hears of the server's own faults. */
  reporter: Reporter;
  /** Each of these lists and deletes any upload. */
  operatorTokens: readonly string[];
  /** Decides what `/health` answers. */
  isHealthy(): boolean;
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
  #metrics: Metrics;
  #access: Access;
  #receiver: Receiver;

  constructor(uploads: Uploads, metrics: Metrics, options: RouteOptions) {
    this.#metrics = metrics;
    this.#uploads = uploads;
    this.#options = options;
    this.#access = new Access(options.operatorTokens, options.token);
    this.#receiver = new Receiver(uploads, options);
  }

  /** Answers one request. A failure is a line of text with its true status. */
  handle(request: Request): Promise<Reply> {
    return this.#route(request).catch((error) => {
      if (error instanceof Refusal) return error.reply;
      const cause = withoutIds(reason(error));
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
        if (!this.#options.isHealthy()) throw new Refusal(503, "the broker cannot store messages");
        return { body: "ok\n" };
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
      case "GET /metrics":
        this.#access.checkMayMonitor(request);
        return await this.#metrics.reply();
      case "GET /uploads":
        this.#access.checkMayListAll(request);
        return listReply(this.#uploads);
      case "POST /uploads":
        this.#access.checkMayUseStreamIds(request);
        return listReply(this.#uploads, marksAskedFor(await readUploadRequest(request)));
      case "POST /":
        return await this.#quickUpload(request);
      case "POST /upload":
        return json({ ...this.#describe(await this.#create(request, true), true), partsRoute: PARTS_ROUTE });
      case "GET /upload/*":
        return this.#withUpload(id, async (upload) => {
          await this.#uploads.completeRecord(upload);
          return json(this.#describe(upload, this.#access.owns(request, upload)));
        });
      case "POST /file/*":
        return json(await this.#receiver.takeForm(request, await this.#destination(request, id)));
      case "POST /file/*/*/*":
        return json(
          await this.#receiver.takeForm(request, await this.#destination(request, id), { id: fileId, name }),
        );
      case "POST /parts/*/*/*": {
        const [, offset, length] = rest;
        const destination = await this.#destination(request, id);
        return json({ id: await this.#receiver.takePart(request, destination, offset, length) });
      }
      case "POST /parts/*":
        return json(await this.#receiver.joinParts(request, await this.#destination(request, id)));
      case "GET /file/*/*/*":
        return this.#withUpload(
          id,
          (upload) => this.#download(request, upload, fileOf(upload, fileId, name)),
        );
      case "DELETE /upload/*":
        return this.#withUpload(id, async (upload) => {
          this.#access.checkMayDelete(request, upload);
          await this.#receiver.dropParts(id);
          await this.#uploads.remove(id);
          return { body: "ok" };
        });
      case "DELETE /file/*/*/*":
        return this.#withUpload(id, async (upload) => {
          this.#access.checkMayDelete(request, upload);
          await this.#uploads.removeFile(upload, fileOf(upload, fileId, name));
          return { body: "ok" };
        });
      default:
        throw new Refusal(404, "page not found");
    }
  }

  /** Runs `action` on an upload that must exist, in its turn. */
  #withUpload<T>(id: string, action: (upload: UploadRecord) => T | Promise<T>): Promise<T> {
    return this.#uploads.withUpload(id, (upload) => action(found(upload, "upload")));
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
      partsRoute: PARTS_ROUTE,
      maxPartSize: MAX_PART_BYTES,
      listRoute: LIST_ROUTE,
    };
  }

  #describe(
    { uploadToken, mark: _, files, ...upload }: UploadRecord,
    admin: boolean,
  ): Record<string, unknown> {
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

  /** The upload that a file is sent to, if the request is its owner's. */
  async #destination(request: Request, id: string): Promise<UploadRecord> {
    await this.#uploads.counted;
    return await this.#withUpload(id, (upload) => {
      this.#access.checkOwner(request, upload);
      return upload;
    });
  }

  async #create(request: Request, hasBody: boolean): Promise<UploadRecord> {
    this.#access.checkMayCreate(request);
    // Saying so here spares the client a body that it may not be able to send twice.
    this.#receiver.checkRoom();
    const upload = newUpload(hasBody ? await readUploadRequest(request) : {}, this.#options);
    await this.#uploads.counted;
    this.#uploads.storage.checkRoom(1);
    await this.#uploads.create(upload);
    return upload;
  }

  async #quickUpload(request: Request): Promise<Reply> {
    const upload = await this.#create(request, false);
    const { id } = upload;
    const file = await this.#receiver.takeForm(request, upload).catch(async (error) => {
      // Nobody has been told its id, so nobody else could delete it.
      await this.#uploads.withUpload(id, () => this.#uploads.remove(id)).catch(() => {});
      throw error;
    });
    const base = this.#options.publicUrl ??
      `${request.secure ? "https" : "http"}://${request.header("host")}`;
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

const BATCH_CHARACTERS = 32 * 1024;

/** After so many uploads that are left out, an empty line shows the client that the list has not stalled. */
const SILENT_UPLOADS = 5000;

async function* listLines(uploads: Uploads, marks: Set<string> | undefined): Chunks {
  let batch = "";
  let leftOut = 0;
  for await (const { id: uploadId, expireAt, files, mark } of uploads.list()) {
    if (marks && !marks.has(mark ?? "")) {
      leftOut++;
      if (leftOut % SILENT_UPLOADS === 0) yield toBytes("\n");
      continue;
    }
    for (const { id, fileName, fileSize, createdAt } of files.filter(({ status }) => status === "uploaded")) {
      const listed: ListedFile = {
        uploadId,
        id,
        fileName,
        fileSize,
        createdAt,
        expireAt,
        ...marks && { mark },
      };
      batch += `${JSON.stringify(listed)}\n`;
    }
    if (batch.length < BATCH_CHARACTERS) continue;
    yield toBytes(batch);
    batch = "";
  }
  yield toBytes(`${batch}${LIST_END}\n`);
}

/** A line of JSON for each stored file of the uploads that have one of `marks`, or else all. */
function listReply(uploads: Uploads, marks?: Set<string>): Reply {
  return {
    headers: { "content-type": "application/x-ndjson", "cache-control": "no-store" },
    body: listLines(uploads, marks),
  };
}
