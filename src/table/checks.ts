// What reading and writing tables both insist on.
import { BridgeError, isKind, quote, reason } from "../common/errors.ts";
import { LIMITS } from "../common/limits.ts";
import { option, phrase, type Text } from "../common/phrase.ts";
import { formatLimit } from "../common/units.ts";

/** The error for bad table data. */
export function badTable(message: Text, hint?: Text): BridgeError {
  return new BridgeError("data", message, { hint });
}

/** The hint for a file in a container that is not opened. */
export const UNPACK_FIRST: Text = phrase`Unpack it first, or send the file as it is with ${option("file")}.`;

/** Refuses more columns than a table may have. */
export function checkColumnCount(count: number): void {
  if (count > LIMITS.columns) {
    throw badTable(`the table has more than the limit of ${LIMITS.columns} columns`);
  }
}

const MOST_DEPTH = 64;

/** Refuses a column whose types are nested too deeply. */
export function checkDepth(column: string, depth: number): void {
  if (depth <= MOST_DEPTH) return;
  throw badTable(`column ${quote(column)} is nested deeper than the limit of ${MOST_DEPTH} levels`);
}

/** Refuses a row that is longer than a line may be. */
export function checkRowLength(bytes: number, line: number): void {
  if (bytes <= LIMITS.lineBytes) return;
  throw badTable(
    `line ${line}: the row is longer than the limit of ${formatLimit(LIMITS.lineBytes)}`,
    "Is a quote or bracket left open?",
  );
}

/** Refuses a large table that is nearly all holes, since each hole costs as much as a value. */
export function checkFilling(rows: number, columns: number, filled: number): void {
  if (rows * columns <= Math.max(LIMITS.sparseCells, 100 * filled)) return;
  throw badTable(
    `${rows} rows of ${columns} columns are over the limit of ${LIMITS.sparseCells} cells for a table that is 99% empty`,
    "Put what differs from row to row in a column of names and a column of values.",
  );
}

/** Refuses a compressed file that grows too large. */
export function checkUnpackedSize(bytes: number, maxSize: number): void {
  if (bytes <= maxSize) return;
  throw badTable(
    `it unpacks to more than the limit of ${formatLimit(maxSize)}`,
    phrase`${option("max-size")} raises the limit.`,
  );
}

/** Names that differ from each other: `a`, `a` become `a`, `a_2`. */
export function distinctNames(names: readonly string[]): string[] {
  const taken = new Set(names);
  const next = new Map<string, number>();
  return names.map((name) => {
    let count = next.get(name);
    next.set(name, 2);
    if (count === undefined) return name;
    while (taken.has(`${name}_${count}`)) count++;
    next.set(name, count + 1);
    taken.add(`${name}_${count}`);
    return `${name}_${count}`;
  });
}

/** Refuses an Arrow batch or a Parquet row group that is too large, from the sizes that it declares. */
export function checkBatchSize(bytes: number, rows: number): void {
  // Nulls and runs take no bytes, so rows need a bound of their own.
  if (bytes <= LIMITS.batchBytes && rows <= LIMITS.batchRows) return;
  throw badTable(
    `one batch of the table is over the limit of ${
      formatLimit(LIMITS.batchBytes)
    } decompressed or ${LIMITS.batchRows} rows`,
    "Write it in smaller batches or row groups.",
  );
}

/** For a `catch` that lets bad data pass, and nothing else. */
export function unlessBadData(error: unknown): undefined {
  if (!isKind(error, "data")) throw error;
  return undefined;
}

/** Whatever a library threw at damaged input, as bad data. */
export function libraryError(context: string, error: unknown): BridgeError {
  return error instanceof BridgeError
    ? error
    : new BridgeError("data", `${context}: ${reason(error).slice(0, 160)}`, { cause: error });
}

/** Calls a library, which meets damaged input with errors of any class. `call` holds no reading of our own. */
export function byLibrary<T>(context: string, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw libraryError(context, error);
  }
}

/**
 * What a reader of ours threw, as bad data. A reader reports damage with a plain `Error`. One of the runtime's own
 * classes, such as `RangeError`, is a fault of ours, and stays as it is.
 */
export function explained(context: string, error: unknown): unknown {
  const isDamage = error instanceof Error && error.name === "Error";
  return isDamage ? libraryError(context, error) : error;
}
