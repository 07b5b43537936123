import { toText } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { parseObject } from "../../common/json.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import { readStream } from "../../jetstream/reading/stream_reader.ts";
import { NANOS, streamInfo } from "../../jetstream/streams.ts";
import type { ListedUpload } from "../store.ts";
import { asStoreError } from "./bucket.ts";

/** A bucket's objects, oldest first. */
export async function* listObjects(js: JetStream, bucket: string): AsyncGenerator<ListedUpload> {
  try {
    const info = await streamInfo(js, `OBJ_${bucket}`);
    if (!info) throw new BridgeError("store", `the Object Store ${bucket} does not exist`);
    const { state, config } = info;
    const stretch = {
      subjects: [`$O.${bucket}.M.>`],
      from: Math.max(1, state.first_seq),
      to: state.last_seq,
    };
    for await (const batch of readStream(js, info, stretch, js.broker.signal)) {
      for (const { data, stored } of batch) {
        const { name, size, deleted } = parseObject(toText(data)) ?? {};
        if (typeof name !== "string" || deleted) continue;
        const parts = name.toWellFormed().split("/");
        yield {
          url: `nats-obj://${bucket}/${parts.map(encodeURIComponent).join("/")}`,
          name: parts.at(-1)!,
          size: Number(size ?? 0),
          created: new Date(stored.time).toISOString(),
          expires: config.max_age > 0 ? new Date(stored.time + config.max_age / NANOS).toISOString() : null,
        };
      }
    }
    js.broker.check();
  } catch (error) {
    throw asStoreError(bucket, error);
  }
}
