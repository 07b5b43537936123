// Uploads with no message around them.
import { within } from "../../common/errors.ts";
import { type Payload, streamOf } from "../../payload/source.ts";
import type { Wrapped } from "../../payload/wrapping/wrap.ts";
import type { Endpoints } from "../endpoints.ts";
import { MessageUploads, offload, type Offloaded, removeUploads, type UploadContext } from "./offload.ts";

/** A stored payload, under the name that wrapping has given it. */
export type Uploaded = Offloaded & { dataname: string };

async function uploadOne(given: Payload, endpoints: Endpoints, context: UploadContext): Promise<Uploaded> {
  const { wrapping } = endpoints;
  const { payload, close }: Wrapped = wrapping
    ? await (await import("../../payload/wrapping/wrap.ts")).wrap(given, wrapping)
    : { payload: given };
  const stored = await offload(payload, endpoints.stores(), context).finally(close);
  return { ...stored, dataname: payload.dataname };
}

/**
 * Uploads payloads side by side, and tells of them in order. If one fails, all those before it are still told of, and
 * those after it are deleted.
 */
export async function uploadAll(
  payloads: readonly Payload[],
  endpoints: Endpoints,
  tell: (uploaded: Uploaded) => Promise<void>,
): Promise<void> {
  await endpoints.checkKeys();
  const sizes = new Map(payloads.map(({ source }, index) => [index, streamOf(source).size]));
  const running = new MessageUploads(endpoints.storeSettings.traffic.parallel, endpoints.reporter, sizes);
  let told = Promise.resolve();
  try {
    for (const [index, payload] of payloads.entries()) {
      await running.start(index, (context) => {
        const uploading = uploadOne(payload, endpoints, context);
        const settled = Promise.allSettled([uploading]);
        told = told.then(async () => {
          await tell(await uploading.catch((error) => Promise.reject(within(payload.dataname, error))));
        }, async (error) => {
          const [outcome] = await settled;
          if (outcome.status === "fulfilled") await removeUploads([outcome.value.upload]);
          throw error;
        });
        return told;
      });
    }
    await running.finish();
  } finally {
    await running.close();
  }
}
