/** True for a host name or address that only this machine can reach. */
export function isLoopback(host: string): boolean {
  return /^(?:localhost|127(?:\.\d+){3}|\[?::1\]?)$/i.test(host);
}

/** A URL that is safe to print: no credentials, and no query, which may be a signature. */
export function redact(url: string | URL): string {
  return String(url).replace(/^([a-z][\w+.-]*:\/\/)?[^/]*@/i, "$1").replace(/[?#].*/s, "").slice(0, 200);
}
