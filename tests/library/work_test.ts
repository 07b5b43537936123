// smartwork's jobs that have links.
import assert from "node:assert/strict";
import { fetch_with_backoff, smartreplay, smartsend, smartwork } from "../../src/mod.ts";
import { e2e } from "../support/world.ts";

/** Stores a job whose payload is a link, and gives the options that reach the servers. */
async function withJob(w) {
  const { broker: broker_url, store: fileserver_url } = await w.serve();
  await w.run("stream add JOBS jobs --max-age 1h");
  const options = { broker_url, fileserver_url };
  await smartsend("jobs", [["t", "job", "text"]], { ...options, jetstream: true, size_threshold: 0 });
  return options;
}

e2e("a dead letter's link is renewed for the stream that keeps the letter", async (w) => {
  const options = await withJob(w);
  const failed = Promise.withResolvers();
  const handler = () => Promise.reject(Object.assign(new Error("bad job"), { retry: false }));
  const worker = await smartwork("jobs", handler, { ...options, durable: "w", on_error: failed.resolve });
  await failed.promise;
  await worker.close();
  const payloadOn = async (subject) => (await Array.fromAsync(smartreplay(subject, options)))[0].payloads[0];
  assert.ok((await payloadOn("jobs")).metadata.expires);
  const { data, metadata } = await payloadOn("natsbridge.failed.JOBS.w");
  assert.deepEqual([data, metadata.expires], ["job", undefined]);
});

e2e("a busy store uses no try, also behind a handler that wraps the default one", async (w) => {
  const options = await withJob(w);
  const busy = w.http(() => new Response("", { status: 503 }));
  const [reported, done] = [Promise.withResolvers(), Promise.withResolvers()];
  const worker = await smartwork("jobs", done.resolve, {
    ...options,
    durable: "w",
    max_deliver: 1,
    fileserver_download_handler: (url) => fetch_with_backoff(busy.requests.length > 0 ? url : busy.url, 0),
    on_error: reported.resolve,
  });
  w.defer(() => worker.close());
  assert.match((await reported.promise).message, /the job stays reserved/);
  assert.equal((await done.promise).deliveries, 1);
});
