// Times in ISO 8601, at their own precision. A unit is Arrow's: 0 for seconds, up to 3 for nanoseconds.
import { badTable } from "../checks.ts";

const TWO = Array.from({ length: 60 }, (_, n) => String(n).padStart(2, "0"));
const PER_SECOND = [1n, 1000n, 1_000_000n, 1_000_000_000n];
const dates = new Map<number, string>();

/** A date from days since 1970. `toISOString` is costly, and a table's days repeat. */
export function dateText(days: number): string {
  let text = dates.get(days);
  if (text === undefined) {
    if (Math.abs(days) > 1e8) throw badTable("a date is beyond the year 275760");
    if (dates.size >= 50_000) dates.clear();
    text = new Date(days * 864e5).toISOString().slice(0, -14);
    dates.set(days, text);
  }
  return text;
}

/** Whole seconds, rounded down, and the fraction that is left with its point. */
function split(ticks: bigint | number, unit: number): [seconds: number, fraction: string] {
  if (unit === 0) return [Number(ticks), ""];
  const perSecond = PER_SECOND[unit];
  const rest = (BigInt(ticks) % perSecond + perSecond) % perSecond;
  const seconds = (BigInt(ticks) - rest) / perSecond;
  return [Number(seconds), `.${String(rest).padStart(3 * unit, "0")}`];
}

function clock(seconds: number): string {
  const hours = Math.floor(seconds / 3600);
  return `${TWO[hours] ?? hours}:${TWO[Math.floor(seconds / 60) % 60]}:${TWO[seconds % 60]}`;
}

/** A moment, without a zone. */
export function timestampText(ticks: bigint, unit: number): string {
  const [seconds, fraction] = split(ticks, unit);
  const days = Math.floor(seconds / 86_400);
  return `${dateText(days)}T${clock(seconds - days * 86_400)}${fraction}`;
}

/** A time of day. */
export function timeText(ticks: bigint | number, unit: number): string {
  if (ticks < 0) return `-${timeText(-ticks, unit)}`;
  const [seconds, fraction] = split(ticks, unit);
  return clock(seconds) + fraction;
}

/** An unscaled integer with its decimal point put in. */
export function decimalText(unscaled: bigint, scale: number): string {
  if (unscaled < 0n) return `-${decimalText(-unscaled, scale)}`;
  if (Math.abs(scale) > 1000) throw badTable("a decimal's scale is beyond 1000");
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale));
  const digits = String(unscaled).padStart(scale + 1, "0");
  return `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** A length of time, in seconds: `PT1.500S`. */
export function durationText(ticks: bigint, unit: number): string {
  return ticks < 0n ? `-${durationText(-ticks, unit)}` : `PT${decimalText(ticks, 3 * unit)}S`;
}
