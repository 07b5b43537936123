// The library with a store of your own: here, a folder that sender and receiver share.
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { smartreceive, smartsend } from "natsbridge";

const folder = await mkdtemp(join(tmpdir(), "shelf-"));

async function upload(_fileserverUrl, _dataname, bytes) {
  const id = crypto.randomUUID();
  await writeFile(join(folder, id), bytes);
  return { status: 200, uploadid: id, fileid: id, url: `shelf://${id}` };
}

function download(url) {
  // The URL comes from a message, so it is checked before it becomes a path.
  const [, id] = /^shelf:\/\/([\w-]+)$/.exec(url);
  return readFile(join(folder, id));
}

const rows = Array.from({ length: 100_000 }, (_, id) => ({ id, square: id * id }));
const { env_json_str } = await smartsend("results", [["note", "Squares", "text"], ["run", rows, "table"]], {
  fileserver_upload_handler: upload,
  is_publish: false,
});

const { payloads: [note, run] } = await smartreceive(env_json_str, { fileserver_download_handler: download });
console.log(
  `${note.data}: ${run.data.numRows} rows by ${run.transport}, the last ${run.data.get(99_999).square}`,
);
await rm(folder, { recursive: true });
