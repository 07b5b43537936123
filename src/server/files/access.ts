// Who may do what to an upload.
import { hash, timingSafeEqual } from "node:crypto";
import { percentDecode } from "../../common/urls.ts";
import { OWNER_HEADER } from "../../store/plik/address.ts";
import { markOf } from "../../store/store.ts";
import { Refusal, type Request } from "./exchange.ts";
import type { UploadRecord } from "./uploads.ts";

function matches(given: string | undefined, secret: string | undefined): boolean {
  return given !== undefined && secret !== undefined &&
    timingSafeEqual(hash("sha256", given, "buffer"), hash("sha256", secret, "buffer"));
}

/** The server's token, as Plik's clients or Prometheus send it. */
function tokensIn(request: Request): string[] {
  const bearer = /^Bearer +(\S+)$/i.exec(request.header("authorization") ?? "")?.[1];
  return [request.header("x-pliktoken"), bearer].filter((token) => token !== undefined);
}

function refusalOf(request: Request, needed: string, headers?: Record<string, string>): Refusal {
  return tokensIn(request).length === 0
    ? new Refusal(401, needed, headers)
    : new Refusal(403, "invalid token");
}

export class Access {
  #operatorTokens: readonly string[];
  #userToken: string | undefined;

  /**
   * Each of `operatorTokens` allows everything. `userToken` allows uploads, the metrics, and what a stream's id allows.
   * Without one, anybody may do those.
   */
  constructor(operatorTokens: readonly string[], userToken: string | undefined) {
    this.#operatorTokens = operatorTokens;
    this.#userToken = userToken;
  }

  #isOperator(request: Request): boolean {
    return tokensIn(request).some((given) => this.#operatorTokens.some((token) => matches(given, token)));
  }

  #hasUserToken(request: Request): boolean {
    return tokensIn(request).some((given) => matches(given, this.#userToken));
  }

  #checkUser(request: Request, needed: string, headers?: Record<string, string>): void {
    if (!this.#userToken || this.#hasUserToken(request) || this.#isOperator(request)) return;
    throw refusalOf(request, needed, headers);
  }

  checkMayCreate(request: Request): void {
    this.#checkUser(request, "uploads need an X-PlikToken");
  }

  checkMayMonitor(request: Request): void {
    this.#checkUser(request, "metrics need a bearer token", { "www-authenticate": "Bearer" });
  }

  checkMayListAll(request: Request): void {
    if (this.#isOperator(request)) return;
    const needed = "the list needs the operator's token";
    throw this.#hasUserToken(request) ? new Refusal(403, needed) : refusalOf(request, needed);
  }

  checkMayUseStreamIds(request: Request): void {
    this.#checkUser(request, "a stream's uploads need an X-PlikToken");
  }

  /** A request in a stream's name deletes only what is marked for that stream, even with the operator's token. */
  checkMayDelete(request: Request, upload: UploadRecord): void {
    const owner = request.header(OWNER_HEADER);
    if (owner === undefined) {
      if (!upload.removable) this.checkOwner(request, upload);
      return;
    }
    this.checkMayUseStreamIds(request);
    if (matches(markOf(percentDecode(owner)), upload.mark)) return;
    throw new Refusal(403, "the upload is not marked for this stream");
  }

  owns(request: Request, upload: UploadRecord): boolean {
    return matches(request.header("x-uploadtoken"), upload.uploadToken) || this.#isOperator(request);
  }

  checkOwner(request: Request, upload: UploadRecord): void {
    if (!this.owns(request, upload)) throw new Refusal(403, "missing or wrong X-UploadToken");
  }
}
