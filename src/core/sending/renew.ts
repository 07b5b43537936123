// A message that is stored in a stream again gets new uploads for the links that would expire there too soon.
import type { Chunks } from "../../common/bytes.ts";
import {
  BridgeError,
  hintOf,
  isCausedBy,
  isKind,
  messageOf,
  Outage,
  quote,
  within,
} from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import {
  type Address,
  addressOfUpload,
  expiryOf,
  type Linked,
  linksOf,
  relink,
} from "../../envelope/links.ts";
import type { Renew } from "../../jetstream/letters.ts";
import { DEFAULT_TTL, type Keeping, type Upload } from "../../store/store.ts";
import type { Endpoints } from "../endpoints.ts";
import { linkOf } from "../unpack.ts";
import { keepingOf, MARGIN } from "./lifetime.ts";
import { offload, removeUploads } from "./offload.ts";

/** A message's body, and the uploads that were made for it. */
export interface Renewed {
  data: Uint8Array;
  uploads: Upload[];
}

/** What one message is renewed for. */
export interface Renewal {
  /** The most bytes in its body. */
  room: number;
  /** Gives what the stream asks, or undefined if no stream keeps it. It is asked only if a link has an end. */
  keeping(): Promise<Keeping | undefined>;
  /** A store that refuses an upload leaves the link as it is. Default: that is an error. */
  mustBeStored?: boolean;
}

/** A link's payload is gone, or is meant for one download. Its message is stored with the link as it is. */
class NothingToCopy extends BridgeError {}

/** A link's payload may be there, but cannot be fetched from here. */
class Unreadable extends BridgeError {}

/** The links that say when they end. */
function expiringLinks(data: Uint8Array): Linked[] {
  try {
    return linksOf(data).filter((link) => expiryOf(link) < Infinity);
  } catch {
    // A broken envelope is stored as it is.
    return [];
  }
}

/** For `catch`: marks a failure of the old link's store, so that it does not pass for one of the new upload's. */
function unreadable(cause: unknown): never {
  if (!isKind(cause, "store", "data", "usage")) throw cause;
  throw new Unreadable("store", messageOf(cause), { cause, hint: hintOf(cause) });
}

/** Uploads a link's bytes as they are stored, so a payload that is compressed or encrypted stays so. */
async function copy(link: Linked, keeping: Keeping, endpoints: Endpoints): Promise<Upload> {
  if (expiryOf(link) <= Date.now()) throw new NothingToCopy("store", "it has expired");
  const stores = endpoints.stores();
  const old = linkOf(link);
  if (!await stores.isAlive(old).catch(unreadable)) throw new NothingToCopy("store", "it is gone");
  if ((link.size ?? 0) > endpoints.storeSettings.maxSize) {
    throw new Unreadable("store", "it is too large", { hint: phrase`Raise ${option("max-size")}.` });
  }
  if (!await stores.isReusable(old).catch(unreadable)) {
    throw new NothingToCopy("store", "a download might spend it");
  }
  async function* open(): Chunks {
    try {
      yield* stores.download(old);
    } catch (error) {
      unreadable(error);
    }
  }
  const source = { size: link.size, repeatable: true, open };
  const { store, reporter } = await endpoints.packing();
  const payload = { dataname: link.dataname, type: "binary", relayed: true, source };
  return (await offload(payload, store, { reporter, keeping })).upload;
}

/**
 * Gives a message whose links last as long as a stream will keep it. It throws if a store has an outage, or if a payload
 * would be lost at its link's end and the sender does not settle for the longest that it can get.
 */
export async function renewLinks(data: Uint8Array, renewal: Renewal, endpoints: Endpoints): Promise<Renewed> {
  const { reporter, storeSettings } = endpoints;
  const unchanged = { data, uploads: [] };
  const links = expiringLinks(data);
  const keeping = links.length > 0 ? await renewal.keeping() : undefined;
  if (!keeping) return unchanged;
  const needed = Math.min((keeping.ttl ?? DEFAULT_TTL) - MARGIN, storeSettings.ttl ?? Infinity);

  const renew = async (link: Linked): Promise<Upload | undefined> => {
    if (expiryOf(link) >= Date.now() + needed) return undefined;
    const payload = `payload ${quote(link.dataname)}`;
    try {
      if (endpoints.stores().outlivesExpiry(linkOf(link))) return undefined;
      const upload = await copy(link, keeping, endpoints);
      if ((upload.expires?.getTime() ?? Infinity) > expiryOf(link)) return upload;
      // The store's longest is less than the old link has left.
      await removeUploads([upload]);
    } catch (error) {
      const mayGoOn = isCausedBy(error, NothingToCopy) ||
        (keeping.orLongest && isCausedBy(error, Unreadable)) ||
        (renewal.mustBeStored && isKind(error, "store", "data", "usage", "broker"));
      if (!mayGoOn || isCausedBy(error, Outage)) throw within(`cannot renew the link of ${payload}`, error);
      reporter.warn(phrase`the link of ${payload} is stored as it is, and not renewed: ${messageOf(error)}`);
    }
  };

  const uploads: Upload[] = [];
  const addresses: (Address | undefined)[] = [];
  try {
    for (const link of links) {
      const upload = await renew(link);
      if (upload) uploads.push(upload);
      addresses.push(upload && addressOfUpload(upload));
    }
  } catch (error) {
    await removeUploads(uploads);
    throw error;
  }
  const relinked = relink(data, links, addresses);
  if (uploads.length === 0 || relinked.length <= renewal.room) return { data: relinked, uploads };
  await removeUploads(uploads);
  if (!keeping.orLongest) {
    throw new BridgeError("data", "its links would expire too soon, and it has no room for renewed ones");
  }
  reporter.warn("a message's links are stored as they are, and not renewed: it has no room for longer ones");
  return unchanged;
}

/** The renewal for dead letters and `redrive`. A job is stored even if its links cannot last as long. */
export function renewingJobs(endpoints: Endpoints): Renew {
  return async (body, stream, room) => {
    const keeping = (): Promise<Keeping> => Promise.resolve({ ...keepingOf(stream), orLongest: true });
    const { data, uploads } = await renewLinks(body, { room, keeping, mustBeStored: true }, endpoints);
    return { data, discard: () => removeUploads(uploads) };
  };
}
