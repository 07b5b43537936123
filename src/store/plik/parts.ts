// Sending a file to `serve` as parts. Real Plik has no such route.
import { chunksOf, regroup } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import type { JsonObject } from "../../common/json.ts";
import { MiB } from "../../common/limits.ts";
import { Transient } from "../errors.ts";
import type { HttpRequest } from "../http/http.ts";
import { type Part, sendParts } from "../parts.ts";
import { retrying } from "../retry.ts";
import type { Content, Transfer } from "../store.ts";

/** The route, as `serve` announces it in `/config` and with each new upload. */
export const PARTS_ROUTE = "/parts";

const PART_BYTES = 4 * MiB;
/** Parts start small and double, so that a slow pipe's first bytes are soon on their way. */
const FIRST_PART_BYTES = MiB / 4;
/** A part is written in pieces, so that its progress shows and a stall is noticed. */
const PIECE_BYTES = MiB / 2;

/** Posts to a path below one upload's parts, and gives the answer. */
export type PartPoster = (path: string, request: HttpRequest, transfer: Transfer) => Promise<JsonObject>;

/** The server has started anew, without the parts that it had confirmed. */
class PartsLost extends BridgeError {}

/** True if content is better sent as parts than in one request. */
export function suitsParts({ size = Infinity }: Content, { traffic }: Transfer): boolean {
  return traffic.parallel > 1 && size > PART_BYTES;
}

function partSizes({ size }: Content, { traffic }: Transfer): (index: number) => number {
  if (size === undefined) {
    return (index) => Math.min(PART_BYTES, FIRST_PART_BYTES * 2 ** Math.floor(index / 2));
  }
  const share = Math.max(2 * MiB, Math.ceil(size / traffic.parallel));
  return () => Math.min(PART_BYTES, share);
}

/** Sends content as parts, and gives the record of the file that they make. */
export async function uploadParts(
  content: Content,
  fileName: string,
  post: PartPoster,
  transfer: Transfer,
): Promise<JsonObject> {
  let stagedAs: unknown;
  const send = async ({ offset, bytes }: Part, partTransfer: Transfer): Promise<void> => {
    const request = {
      headers: { "content-type": "application/octet-stream" },
      body: regroup(chunksOf(bytes), PIECE_BYTES),
    };
    const { id } = await post(`/${offset}/${bytes.length}`, request, partTransfer);
    stagedAs ??= id;
    if (id === stagedAs) return;
    throw new PartsLost(
      "store",
      "the store has lost the earlier parts of the upload: it was restarted, or they were too far apart",
    );
  };
  try {
    await sendParts(content.open(), { sizeOf: partSizes(content, transfer), copies: 1, send }, transfer);
  } catch (error) {
    // No part can mend that, but a new upload may.
    throw error instanceof PartsLost ? new Transient(error.message) : error;
  }
  const { size, checksum } = content.measured();
  const request = {
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ fileName, fileSize: size, fileSha256: checksum }),
  };
  return await retrying(transfer, () => post("", request, transfer));
}
