// What a program does with streams, buckets and stores. It runs on Node, on Deno and in a page.
function same(actual, expected) {
  const [got, wanted] = [actual, expected].map((value) => JSON.stringify(value));
  if (got !== wanted) throw new Error(`got ${got}, not ${wanted}`);
}

const failureOf = (promise) => promise.then(() => "no failure", (error) => error.kind);
const LOG = Array.from({ length: 700_000 }, (_, n) => `line ${n}\n`).join("");

async function history({ smartreplay, smartsend }, options, id) {
  const send = (text, more) =>
    smartsend(`in.${id}`, [["m", text, "text"]], { ...options, jetstream: true, ...more });
  const first = await send("a", { msgId: id });
  same([first.stream, first.duplicate, (await send("a", { msg_id: id })).duplicate], ["S", false, true]);
  same((await send(LOG, { compress: true })).env.payloads[0].dataname, "m.zst");
  const read = [];
  for await (
    const { seq, payloads: [[name, data, type]] } of smartreplay(`in.${id}`, { ...options, since: "1h" })
  ) {
    read.push([seq - first.seq, name, data === LOG || data, type]);
  }
  same(read, [[0, "m", "a", "text"], [1, "m", true, "text"]]);
  for await (const { seq } of smartreplay(`in.${id}`, { ...options, last: 1, follow: true })) {
    same(seq, first.seq + 1);
    break;
  }
  const stop = new AbortController();
  for await (const _ of smartreplay(`in.${id}`, { ...options, follow: true, signal: stop.signal })) {
    stop.abort();
  }
  same(await failureOf(smartreplay("nowhere", options)), "broker");
}

async function work({ smartreplay, smartsend, smartwork }, options, id) {
  for (const text of ["bad", "flaky", "good"]) {
    await smartsend(`jobs.${id}`, [["m", text, "text"]], {
      ...options,
      jetstream: true,
      correlation_id: text,
    });
  }
  const handler = ({ payloads: [{ data }], deliveries }) => {
    if (data === "bad" || (data === "flaky" && deliveries === 1)) throw new Error("not now");
    return [["n", deliveries, "dictionary"]];
  };
  const errors = [];
  const own = {
    durable: id,
    maxDeliver: 2,
    deadLetter: `out.${id}.dead`,
    to: `out.${id}.done`,
    concurrency: 2,
  };
  const worker = await smartwork(`jobs.${id}`, handler, {
    ...options,
    ...own,
    onError: (e) => errors.push(e.kind),
  });
  const results = [];
  for await (
    const { subject, correlation_id, payloads } of smartreplay(`out.${id}.*`, { ...options, follow: true })
  ) {
    if (results.push(`${subject.split(".")[2]} ${correlation_id} ${payloads[0].data}`) === 3) break;
  }
  await worker.close();
  same([await worker.closed, errors], [undefined, ["handler", "handler", "handler"]]);
  same(results.sort(), ["dead bad bad", "done flaky 2", "done good 1"]);
}

async function values({ kv_open }, options, id) {
  const bucket = await kv_open(id, options);
  same([await bucket.get("k"), await bucket.keys(), await bucket.delete("k")], [undefined, [], false]);
  const revision = await bucket.put("k", LOG);
  const changes = await bucket.watch();
  same((await changes.next()).value.value === LOG, true);
  same(await failureOf(bucket.put("k", "late", { revision: 0 })), "data");
  await bucket.put("k", { n: 1 }, { revision });
  same([(await changes.next()).value.value, (await bucket.get("k")).value, await bucket.keys()], [{ n: 1 }, {
    n: 1,
  }, ["k"]]);
  same([await bucket.delete("k"), (await changes.next()).value.operation], [true, "DEL"]);
  const waiting = changes.next();
  await bucket.close();
  same((await waiting).done, true);
}

async function claims({ store_open }, options) {
  for (const fileserver_url of [`${options.fileserver_url}/upload`, "nats-obj://claims"]) {
    const store = await store_open({ ...options, fileserver_url });
    const pieces = async function* () {
      for (let at = 0; at < LOG.length; at += 100_000) yield LOG.slice(at, at + 100_000);
    };
    const claim = JSON.parse(JSON.stringify(await store.put(pieces(), { type: "text" })));
    same(await store.get(claim) === LOG, true);
    same(await failureOf(store.get({ ...claim, metadata: { checksum: "0".repeat(64) } })), "data");
    await store.delete(claim);
    same(await failureOf(store.get(claim)), "store");
    await store.close();
  }
}

/** The responder sends each token only once the one before has been read, and hears when its requester leaves. */
async function streams({ smartreply, smartrequest_stream }, options, id) {
  let onRead, onCancelled;
  const cancelled = new Promise((resolve) => onCancelled = resolve);
  const service = await smartreply(`tokens.${id}`, async (_, { output, signal }) => {
    signal.addEventListener("abort", onCancelled);
    for (const token of "abc") {
      const read = new Promise((resolve) => onRead = resolve);
      await output(token);
      await Promise.race([read, cancelled]);
    }
    return [["n", 3, "dictionary"]];
  }, options);
  const stream = smartrequest_stream(`tokens.${id}`, [], options);
  const tokens = [];
  for await (const bytes of stream) {
    tokens.push(new TextDecoder().decode(bytes));
    onRead();
  }
  same([tokens, (await stream.answer()).payloads[0].data], [["a", "b", "c"], 3]);
  for await (const _ of smartrequest_stream(`tokens.${id}`, [], options)) break;
  await cancelled;
  await service.close();
}

/** Reads the tokens of a command that answers on `s`. After each, a request on `seen` lets the command go on. */
export async function readTokens({ smartrequest, smartrequest_stream }, options) {
  const patient = { ...options, timeout: 60_000 };
  const tokens = [];
  for await (const bytes of smartrequest_stream("s", [], patient)) {
    tokens.push(new TextDecoder().decode(bytes));
    await smartrequest("seen", [["token", tokens.at(-1), "text"]], patient);
  }
  same(tokens, ["a", "b", "c"]);
}

/** `id` keeps one run's subjects from another's. The stream S holds in.>, jobs.> and out.>. */
export async function scenario(natsbridge, options, id) {
  for (const part of [history, work, values, claims, streams]) await part(natsbridge, options, id);
}
