import { toBytes } from "../common/bytes.ts";
import { usage } from "../common/errors.ts";
import { isObject, stringifyJson } from "../common/json.ts";
import type { Endpoints } from "../core/endpoints.ts";
import { pack } from "../core/sending/pack.ts";
import { checksumIn } from "../payload/checksum.ts";
import { storeKindOf } from "../store/stores.ts";
import { forCaller, rethrow } from "./errors.ts";
import { endpointsFor } from "./options/common.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { lonePayload, type PayloadObject, toPayloads } from "./payloads.ts";
import { type LazyPayload, type ReceiveOptions, smartreceive_stream } from "./smartreceive.ts";
import type { SendOptions } from "./smartsend.ts";

/** Options of {@link store_open}. */
export interface StoreOptions
  extends
    Omit<ReceiveOptions, "fileserver_download_handler">,
    Pick<SendOptions, "ttl" | "one_shot" | "compress" | "encrypt_to"> {}

/** What stands for stored data. It is plain JSON, and whoever has it can fetch the data, and delete it. */
export interface Claim {
  /** The link. */
  url: string;
  /** The name that it is stored under. */
  dataname: string;
  /** Its type. */
  payload_type: string;
  /** Its bytes as they are stored. */
  size: number;
  /** Holds `checksum`, and `expires` where that is known. */
  metadata: Record<string, unknown>;
  /** What a file server wants for deleting it. */
  delete_token?: string;
}

/** A store that is open. */
export interface ClaimStore {
  /** Stores a string, bytes in any form, or a JSON value. `about` can give it a name, another type, or metadata. */
  put(data: unknown, about?: Partial<Pick<PayloadObject, "dataname" | "type" | "metadata">>): Promise<Claim>;
  /** Fetches and verifies the data, and gives it as {@link ReceivedPayload.data}. */
  get(claim: Claim): Promise<unknown>;
  /** Its bytes, in constant memory. The stream errors before its last chunk unless size and checksum agree. */
  stream(claim: Claim): ReadableStream<Uint8Array>;
  /** Deletes the data. It throws the kind `store` if there is none. */
  delete(claim: Claim): Promise<void>;
  /** Closes a connection to the broker that it made for the Object Store. */
  close(): Promise<void>;
}

function checkClaim(claim: Claim): void {
  if (
    isObject(claim) && typeof claim.url === "string" && isObject(claim.metadata) && checksumIn(claim.metadata)
  ) return;
  throw usage("a claim is what put gave: it has a url, and a checksum in its metadata");
}

async function put(endpoints: Endpoints, given: PayloadObject): Promise<Claim> {
  const draft = { subject: "", payloads: await toPayloads([given]), fields: {}, dialect: "snake" } as const;
  const { envelope, uploads } = await pack(draft, { ...await endpoints.packing(), threshold: 0 });
  const [{ data: url, dataname, payload_type, size, metadata }] = envelope.payloads;
  const { deleteToken } = uploads[0];
  return {
    url,
    dataname,
    payload_type,
    size: size!,
    metadata,
    ...deleteToken && { delete_token: deleteToken },
  };
}

/** A claim is read as the one link of an envelope, so it meets every check that a message does. */
function open(claim: Claim, options: ReceiveOptions): LazyPayload {
  checkClaim(claim);
  const payloads = [{ ...claim, transport: "link", data: claim.url }];
  return smartreceive_stream(toBytes(stringifyJson({ msg_id: "", payloads })), options).payloads[0];
}

/**
 * Opens a store for claim checks with no message: data goes in, and a small claim comes out.
 *
 * ```ts ignore
 * const store = await store_open({ fileserver_url: "http://localhost:8080" });
 * const bytes = await store.get(await store.put(new Uint8Array(10_000_000)));
 * ```
 */
export async function store_open(options?: EitherCase<StoreOptions>): Promise<ClaimStore> {
  let endpoints: Endpoints | undefined;
  try {
    const settings = readOptions<StoreOptions>(options);
    endpoints = endpointsFor(settings);
    const stores = endpoints.stores();
    const inBroker = storeKindOf(settings.fileserver_url ?? "") === "object";
    const broker = inBroker ? await endpoints.broker() : undefined;
    const reading = {
      ...settings,
      nats_connection: broker?.connection ?? settings.nats_connection,
      fileserver_download_handler: undefined,
    };
    const remove = async (claim: Claim): Promise<void> => {
      checkClaim(claim);
      await stores.checkLink(claim.url);
      await stores.delete(claim.url, claim.delete_token);
    };
    const own = endpoints;
    return {
      put: (data, about) => put(own, { ...lonePayload(data), ...about }).catch(rethrow),
      get: async (claim) => await open(claim, reading).value(),
      stream: (claim) => open(claim, reading).stream(),
      delete: (claim) => remove(claim).catch(rethrow),
      close: () => own.close(),
    };
  } catch (error) {
    await endpoints?.close();
    throw forCaller(error);
  }
}
