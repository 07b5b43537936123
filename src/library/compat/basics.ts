import { uuid } from "../../common/uuid.ts";

/** At or above this many bytes a payload travels as a link. */
export const DEFAULT_SIZE_THRESHOLD = 1_000_000;

/** The broker when none is named. */
export const DEFAULT_NATS_URL = "nats://localhost:4222";

/** The file server when none is named. */
export const DEFAULT_FILESERVER_URL = "http://localhost:8080";

/** A new UUID v4. */
export function uuid4(): string {
  return uuid();
}
