import { type Chunks, chunksOf, regroup, toBytes } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { type JsonObject, parseObject } from "../../common/json.ts";
import { MiB } from "../../common/limits.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import { formatDuration } from "../../common/units.ts";
import { redact } from "../../common/urls.ts";
import { uuid } from "../../common/shims.ts";
import { safeFileName } from "../../payload/file_name.ts";
import { retrying, settleForLess, Transient } from "../errors.ts";
import { errorText, statusError } from "../http/errors.ts";
import { http, type HttpRequest, type HttpResponse } from "../http/http.ts";
import { sendParts, type UploadPart } from "../parts.ts";
import { type Content, forCleanup, type Lifetime, type Terms, type Transfer, type Upload } from "../store.ts";
import { downloadBase, PARTS_ROUTE, type PlikServer } from "./address.ts";
import { configOf } from "./links.ts";

/**
 * Makes the file go on a new connection. Deno holds a body's last bytes back until those before are acknowledged, and
 * on a connection that has carried an answer, Linux puts that off for 40 ms. With TLS, a handshake could cost more.
 */
const LAST_REQUEST = { connection: "close" };

const PART_BYTES = 4 * MiB;
/** Parts start small and double, so that a slow pipe's first bytes are soon on their way. */
const FIRST_PART_BYTES = MiB / 4;
/** A part is written in pieces, so that its progress shows and a stall is noticed. */
const PIECE_BYTES = MiB / 2;

/** The server has started anew, without the parts that it had confirmed. */
class PartsLost extends BridgeError {}

/** True if content is better sent as parts than in one request. */
function suitsParts({ size = Infinity }: Content, { traffic }: Transfer): boolean {
  return traffic.parallel > 1 && size > PART_BYTES;
}

function partSizes({ size }: Content, { traffic }: Transfer): (index: number) => number {
  if (size === undefined) {
    return (index) => Math.min(PART_BYTES, FIRST_PART_BYTES * 2 ** Math.floor(index / 2));
  }
  const share = Math.max(2 * MiB, Math.ceil(size / traffic.parallel));
  return () => Math.min(PART_BYTES, share);
}

/** The server has refused a lifetime that is over its limit, in seconds. */
class TooLong extends BridgeError {
  readonly limit: number;

  constructor(limit: number) {
    super("store", "the store refused the link's lifetime");
    this.limit = limit;
  }
}

/** One upload to one server. */
export class PlikUploader {
  #base: string;
  #credentials: Record<string, string>;
  #terms: Terms;
  #oneShot: boolean;
  #transfer: Transfer;
  /** The server's record of the upload. */
  #created: JsonObject = {};
  #started = performance.now();

  constructor({ base, headers }: PlikServer, terms: Terms, settings: Lifetime & Transfer) {
    this.#base = base;
    this.#credentials = headers;
    this.#terms = terms;
    this.#oneShot = settings.oneShot ?? false;
    this.#transfer = settings;
  }

  /** The lifetime as Plik takes it, where -1 is no expiry. */
  #seconds(): number | undefined {
    const { ttl } = this.#terms;
    if (ttl === undefined) return undefined;
    return ttl === Infinity ? -1 : ttl / 1000;
  }

  /** Makes the empty upload. */
  async create(): Promise<void> {
    try {
      this.#created = await this.#post("/upload", {
        headers: { "content-type": "application/json", ...this.#base.startsWith("http:") && LAST_REQUEST },
        // Plik drops `owner`, which it does not know.
        body: JSON.stringify({ oneShot: this.#oneShot, ttl: this.#seconds(), owner: this.#terms.owner }),
      });
    } catch (error) {
      if (!(error instanceof TooLong)) throw error;
      this.#settleFor(error.limit);
      await this.create();
    }
  }

  /** Lowers the lifetime to the server's limit in seconds, or throws if the terms do not allow that. */
  #settleFor(limit: number): void {
    settleForLess(`the store at ${this.#base}`, limit * 1000, this.#terms, this.#transfer.reporter);
    this.#terms = { ...this.#terms, ttl: limit * 1000, orLongest: false };
  }

  /** Makes one attempt at an upload's file. */
  async fill(content: Content): Promise<Upload> {
    const created = this.#created;
    const id = encodeURIComponent(String(created.id));
    const owner = { "x-uploadtoken": String(created.uploadToken) };
    const remove = async (): Promise<void> => {
      const request = { method: "DELETE", headers: { ...this.#credentials, ...owner } };
      const response = await http(`${this.#base}/upload/${id}`, request, forCleanup(this.#transfer));
      await response.text();
    };
    try {
      this.#checkTerms(created, this.#seconds());
      const fileName = safeFileName(content.name).replaceAll('"', "_");
      // Real Plik has no route for parts.
      const file = created.partsRoute === PARTS_ROUTE && suitsParts(content, this.#transfer)
        ? await this.#postParts(`${PARTS_ROUTE}/${id}`, owner, fileName, content)
        : await this.#postForm(`/file/${id}`, owner, fileName, content);
      const { size, checksum } = content.measured();
      if ((file.fileSize ?? size) !== size || (file.fileSha256 ?? checksum) !== checksum) {
        throw new BridgeError(
          "store",
          `the store at ${this.#base} kept something other than the ${size} bytes sent`,
        );
      }
      // The clock starts before the transfer, and Plik accepts a file that it will never serve.
      if (
        typeof created.ttl === "number" && created.ttl > 0 &&
        performance.now() - this.#started > created.ttl * 1000
      ) {
        throw new BridgeError("store", "the link expired before the upload ended", {
          hint: phrase`Raise ${option("ttl")}.`,
        });
      }
      const base = downloadBase(this.#base, created.downloadDomain);
      const fileId = encodeURIComponent(String(file.id));
      const name = encodeURIComponent(String(file.fileName ?? "payload"));
      const expires = typeof created.expireAt === "string" ? new Date(created.expireAt) : undefined;
      const deleteToken = typeof created.uploadToken === "string" ? created.uploadToken : undefined;
      return { url: `${base}/file/${id}/${fileId}/${name}`, expires, deleteToken, remove };
    } catch (error) {
      await remove().catch(() => {});
      throw error;
    }
  }

  /** Sends content as parts, and gives the record of the file that they make. */
  async #postParts(
    path: string,
    owner: Record<string, string>,
    fileName: string,
    content: Content,
  ): Promise<JsonObject> {
    let stagedAs: unknown;
    const send = async ({ offset, bytes }: UploadPart, transfer: Transfer): Promise<void> => {
      const headers = { ...owner, "content-type": "application/octet-stream" };
      const body = regroup(chunksOf(bytes), PIECE_BYTES);
      const { id } = await this.#post(`${path}/${offset}/${bytes.length}`, { headers, body }, transfer);
      stagedAs ??= id;
      if (id === stagedAs) return;
      throw new PartsLost(
        "store",
        "the store has lost the earlier parts of the upload: it was restarted, or they were too far apart",
      );
    };
    try {
      const sizeOf = partSizes(content, this.#transfer);
      await sendParts(content.open(), { sizeOf, copies: 1, send }, this.#transfer);
    } catch (error) {
      // No part can mend that, but a new upload may.
      throw error instanceof PartsLost ? new Transient(error.message) : error;
    }
    const { size, checksum } = content.measured();
    const headers = { ...owner, "content-type": "application/json" };
    const body = JSON.stringify({ fileName, fileSize: size, fileSha256: checksum });
    return await retrying(this.#transfer, () => this.#post(path, { headers, body }));
  }

  #postForm(
    path: string,
    owner: Record<string, string>,
    fileName: string,
    content: Content,
  ): Promise<JsonObject> {
    const boundary = `natsbridge-${uuid()}`;
    return this.#post(path, {
      headers: { ...owner, "content-type": `multipart/form-data; boundary=${boundary}` },
      body: multipart(boundary, fileName, content),
    });
  }

  /** A server may overrule what was asked without an error. */
  #checkTerms(created: JsonObject, seconds: number | undefined): void {
    if (created.stream === true) {
      throw new BridgeError(
        "store",
        `the store at ${this.#base} forces streaming, so it keeps no file for a link`,
        {
          hint: "Use another store, or have its FeatureStream set to something other than forced.",
        },
      );
    }
    if (this.#oneShot && created.oneShot === false) {
      throw new BridgeError("store", `the store at ${this.#base} does not make one-shot links`);
    }
    if (!this.#oneShot && created.oneShot === true) {
      throw new BridgeError("store", `the store at ${this.#base} makes every link one-shot`, {
        hint: phrase`If one download is enough, set ${option("one-shot")}. Otherwise use another store.`,
      });
    }
    if (!seconds || typeof created.ttl !== "number" || created.ttl === seconds) return;
    const isShorter = created.ttl > 0 && (seconds < 0 || created.ttl < seconds);
    if (isShorter) return this.#settleFor(created.ttl);
    if (seconds < 0 || !this.#terms.byUser) return;
    const kept = created.ttl > 0 ? formatDuration(created.ttl * 1000) : "ever";
    this.#transfer.reporter.warn(phrase`the store keeps links for ${kept}, whatever ${option("ttl")} says`);
  }

  async #refusal(response: HttpResponse): Promise<BridgeError> {
    const { status, headers, via } = response;
    const said = await errorText(response);
    const { ttl = 0 } = this.#terms;
    if (status === 400 && /\bTTL\b/.test(said)) {
      // The limit in the answer comes first, since a user may have one of their own.
      const limit = Number(
        /maximum\D*(\d+)\)?$/.exec(said)?.[1] ??
          (await configOf({ base: this.#base, headers: this.#credentials }, this.#transfer))?.maxTTL,
      );
      if (limit > 0 && ttl > limit * 1000) return new TooLong(limit);
    }
    const problem = `the store at ${this.#base}${via} refused the upload with ${status}${
      said ? ` (${said})` : ""
    }`;
    return statusError(status, problem, headers, this.#hintFor(response, said));
  }

  #hintFor({ status, headers }: HttpResponse, said: string): Text | undefined {
    if (status === 413) {
      return "A proxy in front of the store limits the size; in nginx, set client_max_body_size 0.";
    }
    if (status === 407) return "Put the proxy's login in HTTP_PROXY, as USER:PASSWORD@HOST.";
    const location = status >= 300 && status < 400 && headers.get("location");
    if (location && URL.canParse(location, this.#base)) {
      const moved = redact(new URL(location, this.#base)).replace(/\/(?:upload|file\/\w+)?$/, "");
      return phrase`It redirects to ${moved}; if you trust that, set ${option("store")} to it.`;
    }
    return status === 401 || status === 403 || /anonymous|token/i.test(said)
      ? phrase`Check ${option("store-token")}.`
      : undefined;
  }

  async #post(path: string, { headers, body }: HttpRequest, transfer = this.#transfer): Promise<JsonObject> {
    const request = { method: "POST", headers: { ...this.#credentials, ...headers }, body };
    const response = await http(this.#base + path, request, transfer);
    if (response.status !== 200) throw await this.#refusal(response);
    const answer = parseObject(await response.text());
    if (typeof answer?.id === "string") return answer;
    throw new BridgeError("store", `${this.#base} did not answer as a Plik server does`, {
      hint: phrase`Check ${option("store")}.`,
    });
  }
}

async function* multipart(boundary: string, name: string, content: Content): Chunks {
  yield toBytes(
    `--${boundary}\r\nContent-Disposition: form-data; name="file"; filename="${name}"\r\n` +
      "Content-Type: application/octet-stream\r\n\r\n",
  );
  yield* content.open();
  yield toBytes(`\r\n--${boundary}--\r\n`);
}
