/** True for a host name or address that only this machine can reach. */
export function isLoopback(host: string): boolean {
  return /^(?:localhost|127(?:\.\d+){3}|\[?::1\]?)$/i.test(host);
}

/** A URL that is safe to print: no credentials, and no query, which may be a signature. */
export function redact(url: string | URL): string {
  return String(url).replace(/^([a-z][\w+.-]*:\/\/)?[^/]*@/i, "$1").replace(/[?#].*/s, "").slice(0, 200);
}

/** Undoes percent-encoding. Text that is not validly encoded is taken as it is. */
export function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Percent-encodes all but RFC 3986's unreserved characters, which `encodeURIComponent` stops short of. */
export function percentEncode(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}
