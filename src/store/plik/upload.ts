import { type Chunks, toBytes } from "../../common/bytes.ts";
import { BridgeError, isKind } from "../../common/errors.ts";
import { type JsonObject, parseObject } from "../../common/json.ts";
import { formatDuration } from "../../common/units.ts";
import { redact } from "../../common/urls.ts";
import { uuid } from "../../common/uuid.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import { safeFileName } from "../../payload/file_name.ts";
import { settleForLess } from "../errors.ts";
import { errorText, statusError } from "../http/errors.ts";
import { http, type HttpRequest, type HttpResponse } from "../http/http.ts";
import { type Content, forCleanup, type Lifetime, type Terms, type Transfer, type Upload } from "../store.ts";
import { downloadBase, type PlikServer } from "./address.ts";
import { configOf } from "./links.ts";
import { type PartPoster, PARTS_ROUTE, suitsParts, uploadParts } from "./parts.ts";

/**
 * Makes the file go on a new connection. Deno holds a body's last bytes back until those before are acknowledged, and
 * on a connection that has carried an answer, Linux puts that off for 40 ms. With TLS, a handshake could cost more.
 */
const LAST_REQUEST = { connection: "close" };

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

  /** Makes an empty upload on the first of these that takes it. If none does, the error is that of the first. */
  static async create(
    [server, ...others]: PlikServer[],
    terms: Terms,
    settings: Lifetime & Transfer,
  ): Promise<{ uploader: PlikUploader; created: JsonObject }> {
    const uploader = new PlikUploader(server, terms, settings);
    try {
      return { uploader, created: await uploader.#create() };
    } catch (error) {
      if (others.length === 0 || !isKind(error, "store")) throw error;
      return await PlikUploader.create(others, terms, settings).catch(() => Promise.reject(error));
    }
  }

  async #create(): Promise<JsonObject> {
    try {
      return await this.#post("/upload", {
        headers: { "content-type": "application/json", ...this.#base.startsWith("http:") && LAST_REQUEST },
        // Plik drops `owner`, which it does not know.
        body: JSON.stringify({ oneShot: this.#oneShot, ttl: this.#seconds(), owner: this.#terms.owner }),
      });
    } catch (error) {
      if (!(error instanceof TooLong)) throw error;
      this.#settleFor(error.limit);
      return await this.#create();
    }
  }

  /** Lowers the lifetime to the server's limit in seconds, or throws if the terms do not allow that. */
  #settleFor(limit: number): void {
    settleForLess(`the store at ${this.#base}`, limit * 1000, this.#terms, this.#transfer.reporter);
    this.#terms = { ...this.#terms, ttl: limit * 1000, orLongest: false };
  }

  /** Makes one attempt at an upload's file. */
  async fill(created: JsonObject, content: Content): Promise<Upload> {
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
      const post: PartPoster = (path, { headers, body }, transfer) =>
        this.#post(
          `${PARTS_ROUTE}/${id}${path}`,
          { headers: { ...headers, ...owner }, body },
          transfer,
        );
      const file = created.partsRoute === PARTS_ROUTE && suitsParts(content, this.#transfer)
        ? await uploadParts(content, fileName, post, this.#transfer)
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
