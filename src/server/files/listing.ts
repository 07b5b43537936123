// `/uploads`: a line of JSON for each stored file.
import { type Chunks, toBytes } from "../../common/bytes.ts";
import { LIST_END, type ListedFile } from "../../store/plik/listing.ts";
import type { Reply } from "./exchange.ts";
import type { Uploads } from "./uploads.ts";

const BATCH_CHARACTERS = 32 * 1024;

/** After so many uploads that are left out, an empty line shows the client that the list has not stalled. */
const SILENT_UPLOADS = 5000;

async function* lines(uploads: Uploads, marks: Set<string> | undefined): Chunks {
  let batch = "";
  let leftOut = 0;
  for await (const { id: uploadId, expireAt, files, mark } of uploads.list()) {
    if (marks && !marks.has(mark ?? "")) {
      leftOut++;
      if (leftOut % SILENT_UPLOADS === 0) yield toBytes("\n");
      continue;
    }
    for (const { id, fileName, fileSize, createdAt } of files.filter(({ status }) => status === "uploaded")) {
      const listed: ListedFile = {
        uploadId,
        id,
        fileName,
        fileSize,
        createdAt,
        expireAt,
        ...marks && { mark },
      };
      batch += `${JSON.stringify(listed)}\n`;
    }
    if (batch.length < BATCH_CHARACTERS) continue;
    yield toBytes(batch);
    batch = "";
  }
  yield toBytes(`${batch}${LIST_END}\n`);
}

/** Lists the uploads that have one of `marks`, or else all. */
export function listReply(uploads: Uploads, marks?: Set<string>): Reply {
  return {
    headers: { "content-type": "application/x-ndjson", "cache-control": "no-store" },
    body: lines(uploads, marks),
  };
}
