// Who may do what to an upload.
import { hash, timingSafeEqual } from "node:crypto";
import { Refusal, type Request } from "./exchange.ts";
import type { UploadRecord } from "./uploads.ts";

function matches(given: string | undefined, secret: string | undefined): boolean {
  return given !== undefined && secret !== undefined &&
    timingSafeEqual(hash("sha256", given, "buffer"), hash("sha256", secret, "buffer"));
}

export class Access {
  #token: string | undefined;

  /** Without a `token`, anybody may create an upload. */
  constructor(token: string | undefined) {
    this.#token = token;
  }

  checkMayCreate(request: Request): void {
    const given = request.header("x-pliktoken");
    if (!this.#token || matches(given, this.#token)) return;
    throw given === undefined
      ? new Refusal(401, "uploads need an X-PlikToken")
      : new Refusal(403, "invalid token");
  }

  owns(request: Request, upload: UploadRecord): boolean {
    return matches(request.header("x-uploadtoken"), upload.uploadToken) ||
      matches(request.header("x-pliktoken"), this.#token);
  }

  checkOwner(request: Request, upload: UploadRecord): void {
    if (!this.owns(request, upload)) throw new Refusal(403, "missing or wrong X-UploadToken");
  }
}
