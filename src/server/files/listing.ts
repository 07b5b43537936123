// `GET /uploads`: a line of JSON for each stored file.
import { type Chunks, toBytes } from "../../common/bytes.ts";
import { LIST_END, type ListedFile } from "../../store/plik/listing.ts";
import type { Reply } from "./exchange.ts";
import type { Uploads } from "./uploads.ts";

const BATCH_CHARACTERS = 32 * 1024;

async function* lines(uploads: Uploads): Chunks {
  let batch = "";
  for await (const { id: uploadId, expireAt, files } of uploads.list()) {
    for (const { id, fileName, fileSize, createdAt } of files.filter(({ status }) => status === "uploaded")) {
      const listed: ListedFile = { uploadId, id, fileName, fileSize, createdAt, expireAt };
      batch += `${JSON.stringify(listed)}\n`;
    }
    if (batch.length < BATCH_CHARACTERS) continue;
    yield toBytes(batch);
    batch = "";
  }
  yield toBytes(`${batch}${LIST_END}\n`);
}

export function listReply(uploads: Uploads): Reply {
  return {
    headers: { "content-type": "application/x-ndjson", "cache-control": "no-store" },
    body: lines(uploads),
  };
}
