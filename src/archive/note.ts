// The note that an import leaves in its stream's settings, by which a second run knows the stream.
import type { StreamConfig } from "@nats-io/jetstream";
import { parseObject } from "../common/json.ts";

const NOTE = "natsbridge.import";
/** In a stream that was imported on nats-server 2.9, the note ends the description. */
const NOTE_IN_TEXT = / ?natsbridge\.import=(\S+)$/;

export interface Note {
  /** The archive's. */
  id: string;
  /** The archive's message number N has the sequence number `base` + N. */
  base: number;
  /** The import made the stream. */
  made?: boolean;
  /** The duplicate window to go back to. It is there only while an import is unfinished. */
  window?: number;
  /**
   * The `subject_delete_marker_ttl` to go back to. A marker takes a sequence number, and would pass for an imported
   * message, so there are none until the import is finished.
   */
  markerTtl?: number;
  /** The sequence number at which a finished import ended. */
  end?: number;
}

export function noteIn({ metadata, description = "" }: Partial<StreamConfig>): Note | undefined {
  return parseObject(metadata?.[NOTE] ?? NOTE_IN_TEXT.exec(description)?.[1] ?? "") as Note | undefined;
}

/** These settings, with `note` in place of any that they had. */
export function withNote(config: Partial<StreamConfig>, note: Note): Partial<StreamConfig> {
  const text = JSON.stringify(note);
  const description = config.description && String(config.description).replace(NOTE_IN_TEXT, "");
  return { ...config, description, metadata: { ...config.metadata, [NOTE]: text } };
}
