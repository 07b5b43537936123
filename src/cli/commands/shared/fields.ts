import { formatDuration, formatSize } from "../../../common/units.ts";
import type { Program } from "../../process/program.ts";
import { escapeLine } from "../../process/terminal.ts";

function shown(field: string, value: unknown): string {
  if (value === null) return "-";
  if (/bytes$|size$/.test(field)) return formatSize(value as number);
  if (/age$|window$|wait$/.test(field) && typeof value === "number") return formatDuration(value * 1000);
  return escapeLine([value].flat().join(" ")) || "-";
}

/** Prints a record for people, a field a line. The end of a field's name says whether it is a size or a duration. */
export function printFields(fields: Record<string, unknown>, program: Program): void {
  for (const [field, value] of Object.entries(fields)) {
    program.stdout.write(`${field.replaceAll("_", " ").padEnd(22)}${shown(field, value)}\n`);
  }
}
