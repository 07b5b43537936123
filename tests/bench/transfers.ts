// Links, the Object Store, and what TLS costs.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { sha256 } from "../support/data.ts";
import { FIXTURES } from "../support/world.ts";
import { compare, SCALE, timed, transfer, writeLines } from "./harness.ts";

/** The peer is the same command on links that it cannot know to be reusable, which it fetches one at a time. */
export async function links(w) {
  await w.broker();
  const texts = Array.from({ length: 500 * SCALE }, (_, n) => String(n).padStart(1000, "."));
  const store = w.http(async ({ url }) => {
    await sleep(20);
    return new Response(texts[url.split("/").at(-1)]);
  });
  w.env.NATSBRIDGE_STORE = store.url;
  await w.run("stream add S ahead single");
  for (const [subject, folder] of [["ahead", "file/upload/id"], ["single", "other"]]) {
    const envelopes = texts.map((text, n) =>
      JSON.stringify({
        msg_id: `${subject}-${n}`,
        correlation_id: "c",
        payloads: [{
          dataname: "text",
          payload_type: "text",
          transport: "link",
          size: text.length,
          data: `${store.url}/${folder}/${n}`,
          metadata: { checksum: sha256(text) },
        }],
      })
    );
    await w.run(`pub ${subject} --envelopes -J`, { stdin: envelopes.join("\n") });
  }
  const run = (subject) => async () => {
    store.requests.length = 0;
    const result = await timed(w, `$NB replay ${subject} > out`);
    assert.deepEqual(
      w.text("out").trim().split("\n").map((line) => JSON.parse(line).payloads[0].data),
      texts,
    );
    assert.equal(store.requests.filter(({ method }) => method === "GET").length, texts.length);
    return result;
  };
  await compare(`replay of ${texts.length} links, 20 ms each`, run("ahead"), run("single"));
}

/** `nats object put` has no window, and fails with "too many requests" when it gets 128 MiB ahead of the stream. */
const jetstream = { max_buffered_size: 2 ** 31 };

/** Starts a plain broker and then one with TLS, and runs `measure` on each. Both programs read `NATS_CA`. */
async function plainAndTls(w, measure) {
  const pem = (name) => `${FIXTURES}/tls/${name}`;
  await w.broker({ jetstream });
  await measure("plain TCP");
  await w.broker({ jetstream, tls: { cert_file: pem("server.pem"), key_file: pem("server.key") } });
  w.env.NATS_CA = pem("ca.pem");
  await measure("TLS", { tls: { caFile: pem("ca.pem") } });
}

/** Gives the measurement, on the current broker, of a file of this size. */
async function objectTransfer(w, size) {
  const mebibytes = Math.round(size * SCALE);
  await w.shell(`head -c ${mebibytes}M /dev/urandom > big`);
  return async (transport, options) => {
    await w.run("upload - --store nats-obj://b", { stdin: "" });
    const { streams } = await w.jetstream({ timeout: 60_000, ...options });
    const tidy = () => streams.purge("OBJ_b");
    await compare(
      `Object Store, ${mebibytes} MiB up and down, ${transport}`,
      transfer(w, "$NB upload big --store nats-obj://b", (url) => `$NB download ${url} > out`, tidy),
      transfer(
        w,
        "$NATS object put b big --force --no-progress --chunk-size 524288 --timeout 5m",
        () => "$NATS object get b big --output out --no-progress --timeout 5m",
        tidy,
      ),
    );
  };
}

export async function objects(w) {
  await w.broker({ jetstream });
  await (await objectTransfer(w, 1024))("plain TCP");
}

export async function tlsObjects(w) {
  await plainAndTls(w, await objectTransfer(w, 512));
}

export async function tlsReplay(w) {
  const count = 200_000 * SCALE;
  await writeLines(w, count);
  await w.shell("natsbridge pub s --lines --no-publish < lines > envelopes");
  const run = (command, check) => async () => {
    const result = await timed(w, `${command} > out`);
    await w.shell(check);
    return result;
  };
  await plainAndTls(w, async (transport) => {
    await w.shell("natsbridge stream add S s && natsbridge pub s --envelopes -J < envelopes");
    await compare(
      `replay, ${count} envelopes, ${transport}`,
      run("$NB replay s", `grep -o '"data":"[0-9]*"' out | cut -d'"' -f4 | cmp - lines`),
      run("$NATS sub --stream S --all --terminate-at-end --raw", "cmp out envelopes"),
    );
  });
}
