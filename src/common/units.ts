/** A byte count for people: `512 B`, `1.5 MB`. */
export function formatSize(bytes: number): string {
  if (bytes < 1000) return `${Math.round(bytes)} B`;
  const units = ["kB", "MB", "GB", "TB", "PB"];
  let value = bytes / 1000;
  let unit = 0;
  for (; value >= 999.95 && unit < units.length - 1; unit++) value /= 1000;
  return `${value.toFixed(1)} ${units[unit]}`;
}

/** A limit for people, in the binary unit that it is a whole number of: `64MiB`, or else `1000 bytes`. */
export function formatLimit(bytes: number): string {
  for (const [unit, size] of [["TiB", 2 ** 40], ["GiB", 2 ** 30], ["MiB", 2 ** 20], ["KiB", 1024]] as const) {
    if (bytes >= size && bytes % size === 0) return `${bytes / size}${unit}`;
  }
  return `${bytes} bytes`;
}

/** Milliseconds as the command line takes them: `300ms`, `1d3h`. */
export function formatDuration(ms: number): string {
  let rest = Math.round(ms);
  let text = "";
  for (const [unit, size] of [["d", 864e5], ["h", 36e5], ["m", 6e4], ["s", 1e3], ["ms", 1]] as const) {
    if (rest >= size) text += `${Math.floor(rest / size)}${unit}`;
    rest %= size;
  }
  return text || "0s";
}

/** A count with its noun: `1 message`, `2 messages`. */
export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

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

let lastTime = { ms: NaN, text: "" };

/** A time in ISO 8601. The last is kept: formatting takes a tenth of a small message's time, and many share a millisecond. */
export function isoTime(ms: number): string {
  if (ms !== lastTime.ms) lastTime = { ms, text: new Date(ms).toISOString() };
  return lastTime.text;
}
