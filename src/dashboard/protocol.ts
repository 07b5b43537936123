// What the command and its page say to each other, as JSON.

/** How a payload is shown. */
export type Kind = "text" | "json" | "table" | "image" | "audio" | "video" | "file";

/** One payload of a message. */
export interface PayloadSummary {
  name: string;
  /** Its `payload_type`. */
  type: string;
  kind: Kind;
  size?: number;
  linked: boolean;
  /** When its link stops working, in milliseconds, if it says so. */
  expires?: number;
  /** How it travelled, such as `zstd` and `age`. */
  wrappedBy?: readonly string[];
  /** When the page may ask for its bytes: once it is shown, at the user's word, or never. */
  load: "shown" | "asked" | "never";
  /** A direct text or JSON, or its start if `cut`. */
  text?: string;
  cut?: boolean;
  /** Where `--out` saved it. */
  path?: string;
}

/** One message, or the mark of a gap between messages. */
export interface Summary {
  /** Counts from 1, in order of arrival. */
  id: number;
  subject: string;
  /** When it was stored, or else sent, or else received, in milliseconds. */
  time: number;
  /** Such as its purpose and sender. */
  notes: string[];
  /** Its fields and headers, as JSON. */
  envelope: string;
  payloads: PayloadSummary[];
  /** Why it could not be read. */
  problem?: string;
  /** What happened here, if it is no message. */
  gap?: string;
}

/** The state of the command. */
export interface Status {
  /** What it reads, such as its subjects. */
  source: string;
  /** Its broker's URL, once it has one. */
  server?: string;
  /** A command that would send it a message. */
  example?: string;
  /** How many messages it has had. */
  received: number;
  /** The broker does not answer. */
  down: boolean;
  /** No more will come. */
  ended: boolean;
  /** The kinds of system traffic that it has left out, as subject patterns. */
  folded: string[];
}

/** The answer to `/messages`. */
export interface Update extends Status {
  /** The oldest id that is still kept. */
  first: number;
  /** The newest id. */
  last: number;
  messages: Summary[];
}

/** The answer to `/rows`. Cells are text, so that no digit is lost. */
export interface Rows {
  columns: { name: string; type: string; numeric: boolean }[];
  rows: (string | null)[][];
  total: number;
}

/** The answer to `/column`: the least and the greatest value in each `step` of `total` rows. */
export interface Column {
  /** The row of each value, from 0. */
  rows: number[];
  /** As text, so that no digit is lost. */
  values: string[];
  step: number;
  total: number;
}

/** Rows in one page of a table. */
export const PAGE_ROWS = 10;
