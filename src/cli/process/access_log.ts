import { reason } from "../../common/errors.ts";
import type { Program } from "./program.ts";
import { cannotWrite } from "./whole_file.ts";

/** Gives the function that logs a record. The file is opened for each line, so that it can be rotated at any time. */
export function accessLog(path: string, { stderr }: Program): (record: object) => void {
  if (path === "-") return (record) => stderr.log(JSON.stringify(record));
  const append = (text: string): void => Deno.writeTextFileSync(path, text, { append: true });
  try {
    append("");
  } catch (cause) {
    throw cannotWrite(`the access log ${path}`, cause);
  }
  return (record) => {
    try {
      append(`${JSON.stringify(record)}\n`);
    } catch (error) {
      stderr.warn(`requests are missing from the access log ${path}: ${reason(error)}`);
    }
  };
}
