import assert from "node:assert/strict";
import { readyFile } from "../../src/cli/process/whole_file.ts";
import { exists } from "../../src/os/file_io.ts";

Deno.test("a ready file that has appeared cannot fail, though clients then take every descriptor", async () => {
  const folder = Deno.makeTempDirSync();
  const path = `${folder}/ready`;
  const { open } = Deno;
  Deno.open = (...args) =>
    exists(path) ? Promise.reject(new Error("Too many open files (os error 24)")) : open(...args);
  try {
    await readyFile(path, { atExit: (cleanup) => cleanup })("127.0.0.1:1\n");
    assert.equal(Deno.readTextFileSync(path), "127.0.0.1:1\n");
  } finally {
    Deno.open = open;
    Deno.removeSync(folder, { recursive: true });
  }
});
