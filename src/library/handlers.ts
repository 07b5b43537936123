// The built-in transfers in the shape of handlers, so that a caller's own can wrap them.
import { collect, ownBytes } from "../common/bytes.ts";
import { usage } from "../common/errors.ts";
import type { Endpoints } from "../core/endpoints.ts";
import { offload } from "../core/sending/offload.ts";
import { type CommonOptions, withEndpoints } from "./options/common.ts";
import { asBytes } from "./payloads.ts";
import type { ReceiveOptions } from "./smartreceive.ts";
import type { SendOptions, UploadResult } from "./smartsend.ts";
import { type EitherCase, readOptions } from "./options/read.ts";

/** The Object Store is in a broker, and a handler is not told which. */
function needBroker(url: string, { broker_url, nats_connection }: CommonOptions): void {
  if (/^nats-obj:/i.test(url) && !broker_url && !nats_connection) {
    throw usage("the Object Store needs broker_url or nats_connection in the handler's last argument");
  }
}

/**
 * The default upload handler. The name is the original's, but the link can be used until it expires, unless
 * `options` has `one_shot`.
 */
export async function plik_oneshot_upload(
  fileserver_url: string,
  dataname: string,
  bytes: Uint8Array | ArrayBuffer | Blob,
  correlation_id?: string,
  options?: EitherCase<SendOptions>,
): Promise<UploadResult> {
  const settings = { ...readOptions<SendOptions>(options), fileserver_url, correlation_id };
  const source = asBytes(bytes);
  if (typeof fileserver_url !== "string" || typeof dataname !== "string" || !source) {
    throw usage("plik_oneshot_upload takes a store's URL, a name and bytes");
  }
  needBroker(fileserver_url, settings);
  return await withEndpoints(settings, undefined, async (endpoints) => {
    const payload = { dataname, type: "binary", source };
    const { upload: { url } } = await offload(payload, endpoints.stores(), { reporter: endpoints.reporter });
    const [, uploadid, fileid] = /\/file\/([^/]+)\/([^/]+)\/[^/]*$/.exec(url) ?? [];
    return { status: 200, uploadid, fileid, url };
  });
}

/**
 * The default download handler. It fetches whatever `url` it is given, and follows a redirect only within that
 * origin or as `options` allows.
 */
export async function fetch_with_backoff(
  url: string,
  max_retries?: number,
  base_delay?: number,
  max_delay?: number,
  correlation_id?: string,
  options?: EitherCase<ReceiveOptions>,
): Promise<Uint8Array> {
  const given = readOptions<ReceiveOptions>(options);
  needBroker(url, given);
  const own = /^(?:https?|nats-obj):\/\//i.test(url) ? [url] : [];
  const settings = {
    ...given,
    ...readOptions<ReceiveOptions>({ max_retries, base_delay, max_delay }),
    correlation_id,
    allow_links: [...own, ...given.allow_links ?? []],
  };
  const link = { url: String(url), name: "", size: undefined, checksum: undefined };
  const download = (endpoints: Endpoints): Promise<Uint8Array> => collect(endpoints.stores().download(link));
  return ownBytes(await withEndpoints(settings, undefined, download));
}
