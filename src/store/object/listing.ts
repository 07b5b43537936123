import type { StreamInfo } from "@nats-io/jetstream";
import { toText } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { parseObject } from "../../common/json.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import { readStream } from "../../jetstream/reading/stream_reader.ts";
import { NANOS, type StoredMessage, streamInfo } from "../../jetstream/streams.ts";
import { headersOf, headerValue } from "../../nats/message.ts";
import { ownersByMark } from "../mark.ts";
import type { ListedUpload } from "../store.ts";
import { asStoreError } from "./bucket.ts";
import { MARK_KEY, metadataOf } from "./description.ts";

/** An object, as its description has it. */
interface Listed extends Pick<ListedUpload, "size" | "created" | "expires"> {
  key: string;
  mark: unknown;
}

/** When a description goes: by its own `Nats-TTL` in seconds, or by the bucket's age limit. */
function expiryOf(message: StoredMessage, { config }: StreamInfo): string | null {
  const own = /^(\d+)s?$/.exec(headerValue(headersOf(message), "Nats-TTL") ?? "");
  const life = Math.min(Number(own?.[1]) * 1000 || Infinity, config.max_age / NANOS || Infinity);
  return life === Infinity ? null : new Date(message.stored.time + life).toJSON();
}

async function* objectsIn(js: JetStream, bucket: string, info: StreamInfo): AsyncGenerator<Listed> {
  const { first_seq, last_seq } = info.state;
  const stretch = { subjects: [`$O.${bucket}.M.>`], from: Math.max(1, first_seq), to: last_seq };
  for await (const batch of readStream(js, info, stretch, js.broker.signal)) {
    for (const message of batch) {
      const object = parseObject(toText(message.data));
      if (typeof object?.name !== "string" || object.deleted) continue;
      yield {
        key: object.name.toWellFormed(),
        mark: metadataOf(object, MARK_KEY),
        size: Number(object.size ?? 0),
        created: new Date(message.stored.time).toISOString(),
        expires: expiryOf(message, info),
      };
    }
  }
  js.broker.check();
}

/** A bucket's objects, oldest first, or only those that are marked for the streams in `owners`. */
export async function* listObjects(
  js: JetStream,
  bucket: string,
  owners?: readonly string[],
): AsyncGenerator<ListedUpload> {
  const byMark = ownersByMark(owners ?? []);
  try {
    const info = await streamInfo(js, `OBJ_${bucket}`);
    // The first upload makes the bucket, so streams that have had none have nothing to list.
    if (!info && owners) return;
    if (!info) throw new BridgeError("store", `the Object Store ${bucket} does not exist`);
    for await (const { key, mark, ...facts } of objectsIn(js, bucket, info)) {
      const parts = key.split("/");
      const path = owners ? encodeURIComponent(key) : parts.map(encodeURIComponent).join("/");
      const listed = { url: `nats-obj://${bucket}/${path}`, name: parts.at(-1)!, ...facts };
      if (!owners) yield listed;
      else if (byMark.has(mark)) yield { ...listed, owner: byMark.get(mark) };
    }
  } catch (error) {
    throw asStoreError(bucket, error);
  }
}
