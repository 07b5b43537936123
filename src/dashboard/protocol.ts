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
  /** When the page may ask for its bytes: once it is shown, at the user's word, or never. */
  load: "shown" | "asked" | "never";
  /** A direct text or JSON, or its start if `cut`. */
  text?: string;
  cut?: boolean;
  /** Where `--out` saved it. */
  path?: string;
}

/** One message. */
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
}

/** The answer to `/messages`. */
export interface Update {
  /** The oldest id that is still kept. */
  first: number;
  /** The newest id. */
  last: number;
  /** No more will come. */
  ended: boolean;
  messages: Summary[];
}

/** The answer to `/rows`. Cells are text, so that no digit is lost. */
export interface Rows {
  columns: { name: string; type: string; numeric: boolean }[];
  rows: (string | null)[][];
  total: number;
}

/** The answer to `/column`: the value in every `step`th of `total` rows. */
export interface Column {
  values: (number | null)[];
  step: number;
  total: number;
}

/** Rows in one page of a table. */
export const PAGE_ROWS = 10;
