// The sizes, durations and times that options take. Each parser gives undefined for text that is not one.

const NUMBER = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const MILLISECONDS: Record<string, number> = {
  ms: 1,
  s: 1e3,
  m: 6e4,
  h: 36e5,
  d: 864e5,
  w: 6048e5,
  y: 31536e6,
};

/** Milliseconds from `300ms`, `1d3h`, or a bare number of seconds. */
export function parseDuration(text: string): number | undefined {
  const part = new RegExp(`${NUMBER}(ms|[smhdwy])`, "gy");
  const spelled = new RegExp(`^${NUMBER}$`).test(text) ? `${text}s` : text;
  let total = 0;
  let read = 0;
  for (const [whole, amount, unit] of spelled.matchAll(part)) {
    total += Number(amount) * MILLISECONDS[unit];
    read += whole.length;
  }
  // JetStream counts nanoseconds in 63 bits, which is 292 years.
  return read > 0 && read === spelled.length && total < 9e12 ? total : undefined;
}

/** Bytes from `1000000`, `1MB` or `64MiB`. */
export function parseSize(text: string): number | undefined {
  const match = new RegExp(`^${NUMBER} ?(?:([kmgtp])(i?))?b?$`, "i").exec(text);
  if (!match) return undefined;
  const power = match[2] ? "kmgtp".indexOf(match[2].toLowerCase()) + 1 : 0;
  const bytes = Math.round(Number(match[1]) * (match[3] ? 1024 : 1000) ** power);
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

/** Milliseconds since 1970 from RFC 3339, a date, or a duration meaning "ago". Without a zone it is local time. */
export function parseTime(text: string, now: number = Date.now()): number | undefined {
  const ago = parseDuration(text);
  if (ago !== undefined) return now - ago;
  const match = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/i.exec(
    text,
  );
  if (!match) return undefined;
  const [, date, clock = "00:00", zone = ""] = match;
  // `Date` rolls 30 February over into March.
  if (new Date(`${date}T00:00Z`).toJSON()?.slice(0, 10) !== date) return undefined;
  const time = Date.parse(`${date}T${clock}${zone.toUpperCase()}`);
  return Number.isNaN(time) ? undefined : time;
}
