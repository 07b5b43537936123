// Who may do what to an upload.
import { hash, timingSafeEqual } from "node:crypto";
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

export class Access {
  #token: string;
  #isOpen: boolean;

  /** `token` allows everything. If the server `isOpen`, anybody may upload and read the metrics. */
  constructor(token: string, isOpen: boolean) {
    this.#token = token;
    this.#isOpen = isOpen;
  }

  #isOperator(request: Request): boolean {
    return tokensIn(request).some((given) => matches(given, this.#token));
  }

  #checkOperator(request: Request, needed: string, headers?: Record<string, string>): void {
    if (this.#isOperator(request)) return;
    throw tokensIn(request).length === 0
      ? new Refusal(401, needed, headers)
      : new Refusal(403, "invalid token");
  }

  checkMayCreate(request: Request): void {
    if (!this.#isOpen) this.#checkOperator(request, "uploads need an X-PlikToken");
  }

  checkMayMonitor(request: Request): void {
    if (!this.#isOpen) {
      this.#checkOperator(request, "metrics need a bearer token", { "www-authenticate": "Bearer" });
    }
  }

  checkMayList(request: Request): void {
    this.#checkOperator(request, "the list needs the server's token");
  }

  owns(request: Request, upload: UploadRecord): boolean {
    return matches(request.header("x-uploadtoken"), upload.uploadToken) || this.#isOperator(request);
  }

  checkOwner(request: Request, upload: UploadRecord): void {
    if (!this.owns(request, upload)) throw new Refusal(403, "missing or wrong X-UploadToken");
  }
}
