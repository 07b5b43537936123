// A server may answer yes to a stream's settings, and keep others than those that it was given.
import type { StreamConfig } from "@nats-io/jetstream";

/** True for the ways in which servers write that a setting is off. */
function isOff(value: unknown): boolean {
  return !value || value === -1 || value === "none" || value === "default" || JSON.stringify(value) === "{}";
}

/** Each setting that the server did not take as it was asked, in words. */
export function changedSettings(asked: Partial<StreamConfig>, answered: StreamConfig): string[] {
  const changes: string[] = [];
  for (const [key, wanted] of Object.entries(asked)) {
    const got = answered[key as keyof StreamConfig];
    if (wanted === undefined || isOff(wanted) && isOff(got)) continue;
    if (JSON.stringify(wanted) === JSON.stringify(got)) continue;
    changes.push(`${key} ${JSON.stringify(got) ?? "unset"} in place of ${JSON.stringify(wanted)}`);
  }
  return changes;
}
