// Two gigabytes from a pipe, through a relay that cuts connections.
import assert from "node:assert/strict";
import { assertPipeArrives, seededCuts } from "../faults/parallel_cases.ts";
import { startRelay } from "../support/relay.ts";
import { startS3 } from "../support/s3.ts";
import { e2e } from "../support/world.ts";

for (const kind of ["serve", "S3"]) {
  e2e(`2 GB arrive whole through ${kind}, although connections are cut`, async (w) => {
    const { store } = await w.serve();
    const relay = await startRelay(w, kind === "S3" ? await startS3(w) : store, {
      cutAfter: seededCuts(150e6),
    });
    w.env[kind === "S3" ? "AWS_ENDPOINT_URL" : "NATSBRIDGE_STORE"] = relay.url;
    await assertPipeArrives(w, 2000);
    assert.ok(relay.cuts > 20);
  });
}
