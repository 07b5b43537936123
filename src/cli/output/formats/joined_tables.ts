// `raw` and `lines` put payloads one after another, which most table formats do not survive.
import { quote } from "../../../common/errors.ts";
import type { Reporter } from "../../../common/reporter.ts";
import { Fatal } from "../../../core/consume.ts";
import type { DecodedPayload } from "../../../envelope/decode.ts";

const PARQUET_HINT =
  "Save a file for each with --out DIR, or choose one payload with --select NAME and --count 1.";

/** What a reader makes of several tables in one output. Rows of NDJSON join without harm. */
const SEVERAL: Record<string, string> = {
  arrow: "most readers of Arrow take only the first",
  csv: "each has its own header line",
  tsv: "each has its own header line",
};

/** Counts what goes to stdout. It refuses what would spoil a Parquet file, and warns for the other formats. */
export class JoinedTables {
  #format: string;
  #reporter: Reporter;
  #tables = 0;
  #others = 0;

  /** `format` is what tables are written as. */
  constructor(format: string, reporter: Reporter) {
    this.#format = format;
    this.#reporter = reporter;
  }

  /** True once a table has been admitted. */
  get hasTable(): boolean {
    return this.#tables > 0;
  }

  /** True for a payload that is written as Parquet, which not even a newline may follow. */
  isParquet({ payload_type }: DecodedPayload): boolean {
    return payload_type === "table" && this.#format === "parquet";
  }

  /** Counts a payload that is about to be written, or ends the output. */
  admit(payload: DecodedPayload): void {
    const follows = this.#tables + this.#others > 0;
    if (this.#format === "parquet" && (this.hasTable || (follows && this.isParquet(payload)))) {
      this.#refuse(payload);
    }
    if (payload.payload_type === "table") this.#tables++;
    else this.#others++;
    if (!this.hasTable || !Object.hasOwn(SEVERAL, this.#format)) return;
    if (this.#tables > 1) {
      this.#reporter.warn(
        `the output holds several tables, and ${SEVERAL[this.#format]}; --out DIR saves a file for each`,
      );
    }
    if (this.#others > 0) {
      this.#reporter.warn(
        "the output holds a table and other payloads, so it is no table file; --select NAME chooses one",
      );
    }
  }

  /** Takes back a payload of which nothing could be written. */
  withdraw({ payload_type }: DecodedPayload): void {
    if (payload_type === "table") this.#tables--;
    else this.#others--;
  }

  #refuse({ dataname, payload_type }: DecodedPayload): never {
    const afterParquet = payload_type === "table"
      ? "it is a second table, and a Parquet file holds only one"
      : "nothing can follow a Parquet file";
    const problem = this.hasTable ? afterParquet : "a Parquet file cannot follow other output";
    // The message is not at fault, so a durable hands it back.
    throw new Fatal("data", `payload ${quote(dataname)} was not written: ${problem}`, { hint: PARQUET_HINT });
  }
}
