// The message that describes an object.
import type { StreamInfo } from "@nats-io/jetstream";
import { toText } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import { isObject, type JsonObject, parseObject } from "../../common/json.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import { getMessage } from "../../jetstream/reading/get_message.ts";
import { streamInfo } from "../../jetstream/streams.ts";
import { Gone } from "../errors.ts";
import { metaSubject } from "./bucket.ts";

/** The metadata key with the time at which an object's own bucket was made, which tells a copy from the original. */
export const HOME_KEY = "natsbridge-bucket-created";

/** The metadata key with the mark of the stream that an object was made for. */
export const MARK_KEY = "natsbridge-mark";

/** One value of the metadata in an object's description. */
export function metadataOf({ metadata }: JsonObject, key: string): unknown {
  return isObject(metadata) ? metadata[key] : undefined;
}

/** The error for what a bucket does not have. */
export function gone(bucket: string, what: string): Gone {
  return new Gone(`the link is expired or deleted: the Object Store ${bucket} ${what}`);
}

/** The error for a key that a bucket does not have. */
export function noObject(bucket: string, key: string): Gone {
  return gone(bucket, `has no object ${quote(key)}`);
}

/** What a bucket says of an object, which may be that it is deleted. */
export interface Description {
  /** The bucket's stream. */
  info: StreamInfo;
  object: JsonObject;
  /** Where the description is stored. */
  subject: string;
  seq: number;
  /** The subject of the object's chunks, if it is valid. */
  chunks?: string;
}

/** Looks an object up. It is an error if the bucket says nothing of it. */
export async function describe(js: JetStream, bucket: string, key: string): Promise<Description> {
  const info = await streamInfo(js, `OBJ_${bucket}`);
  if (!info) throw gone(bucket, "does not exist");
  const subject = metaSubject(bucket, key);
  const meta = key && await getMessage(js, info.config.name, { last_by_subj: subject });
  const object = meta && parseObject(toText(meta.data));
  if (!meta || !object) throw noObject(bucket, key);
  const chunks = /^[\w-]+$/.test(String(object.nuid)) ? `$O.${bucket}.C.${object.nuid}` : undefined;
  return { info, object, subject, seq: meta.stored.seq, chunks };
}
