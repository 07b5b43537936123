/** Bytes in a mebibyte. */
export const MiB = 1024 * 1024;

/** The fixed bounds on input. docs/reliability.md lists them for users. */
export const LIMITS = {
  /** Bytes in one envelope: the largest `max_payload` that a NATS server accepts. */
  envelopeBytes: 64 * MiB,
  /** Payloads in one message. */
  payloads: 10_000,
  /** Nested arrays and objects in any JSON. */
  jsonDepth: 512,
  /** Bytes in one input line or table row. */
  lineBytes: 64 * MiB,
  /** Columns in a table: as many as a spreadsheet holds. */
  columns: 16_384,
  /** Cells in a JSON table or a sheet of which under 1% are given. */
  sparseCells: 25_000_000,
  /** Decompressed bytes in one Arrow batch, or of Parquet at once. */
  batchBytes: 1024 * MiB,
  /** Rows, or values of a nested column, in one Arrow batch. Also rows in a Parquet row group. */
  batchRows: 64 * MiB,
  /** Files, folders and links in one folder payload. */
  folderEntries: 1_000_000,
  /** Levels in an unpacked folder. */
  folderDepth: 256,
  /** Characters in the paths of all the folders inside an unpacked one. */
  folderNames: 64 * MiB,
  /** Bytes in one download or upload, unless a flag says otherwise. */
  transferBytes: 1024 * 1024 * MiB,
  /** Uploads that the file server takes at once, unless a flag says otherwise. */
  concurrentUploads: 64,
  /** Bytes in a subject. Two of them must fit the server's 4096-byte control line. */
  subjectBytes: 2000,
} as const;
