// Table input. This is loaded only when a table is met.
import { quote, within } from "../../common/errors.ts";
import type { Spool } from "../../os/spool.ts";
import { abortable } from "../../common/wait.ts";
import type { Payload } from "../../payload/source.ts";
import { importTable } from "../../table/import.ts";
import type { TableOptions } from "../flags/groups/tables.ts";
import type { Program } from "../process/program.ts";

/** A payload as an Arrow table. Any temporary copies that it needs are added to `spools`. */
export async function asTable(
  payload: Payload,
  options: TableOptions,
  spools: Spool[],
  { stderr: reporter, abort }: Program,
): Promise<Payload> {
  const { source, fileName, dataname } = payload;
  try {
    const importing = importTable(source, {
      ...options,
      fileName,
      reporter,
      keep: (spool) => spools.push(spool),
    });
    return { ...payload, source: await abortable(importing, abort) };
  } catch (error) {
    throw within(fileName ?? `payload ${quote(dataname)}`, error);
  }
}
