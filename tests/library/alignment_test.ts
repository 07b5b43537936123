import assert from "node:assert/strict";
import { smartreceive, smartsend } from "../../src/mod.ts";

Deno.test("a table is read wherever its bytes lie in their buffer", async () => {
  const rows = [{ id: 1, score: 0.5 }];
  let stored;
  const { env_json_str } = await smartsend("s", [["t", rows, "table"]], {
    is_publish: false,
    size_threshold: 1,
    fileserver_upload_handler: (_url, _name, bytes) => (stored = bytes, { url: "memory://t" }),
  });
  for (let offset = 0; offset < 8; offset++) {
    const shifted = Uint8Array.of(...new Uint8Array(offset), ...stored).subarray(offset);
    const options = { tables: "rows", fileserver_download_handler: () => shifted };
    assert.deepEqual((await smartreceive(env_json_str, options)).payloads[0].data, rows);
  }
});
