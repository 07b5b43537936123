import assert from "node:assert/strict";
import { setImmediate as nextTurn } from "node:timers/promises";
import { SILENT } from "../../src/common/reporter.ts";
import { Transient } from "../../src/store/errors.ts";
import { http } from "../../src/store/http/http.ts";
import { Traffic } from "../../src/store/traffic.ts";

Deno.test("a connection that is cut while its body waits for bytes may be tried again", async () => {
  const [asked, bytes] = [Promise.withResolvers(), Promise.withResolvers()];
  async function* body() {
    asked.resolve();
    yield await bytes.promise;
  }
  const realFetch = fetch;
  // A real cut gives this order once in a few hundred times: the body is dropped, bytes come, and `fetch` fails.
  globalThis.fetch = async (_, request) => {
    const reader = request.body.getReader();
    reader.read();
    await asked.promise;
    await reader.cancel();
    bytes.resolve(new Uint8Array(1));
    await nextTurn();
    throw new TypeError("connection reset");
  };
  try {
    const transfer = { stallTimeout: 1000, traffic: new Traffic(), reporter: SILENT };
    await assert.rejects(http("http://127.0.0.1:1/", { method: "POST", body: body() }, transfer), Transient);
  } finally {
    globalThis.fetch = realFetch;
  }
});
