// Servers that are far away: a relay adds 50 ms to a round trip, and gives each connection 10 MB/s and all of them 60.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { installRclone } from "../../.scripts/s3_server.ts";
import { nginx, TLS } from "../support/nginx.ts";
import { startRelay } from "../support/relay.ts";
import { KEYS, startRclone, startS3 } from "../support/s3.ts";
import { FIXTURES, freePort } from "../support/world.ts";
import { compare, DISTANCE, report, ROUNDS, SCALE, summary, timed, writeLines } from "./harness.ts";

/** Starts `serve` and S3 behind relays, and gives the two stores. `watch` sees all that passes the relays. */
async function farServers(w, startEndpoint = startS3, watch) {
  const distance = { ...DISTANCE, watch };
  const server = await w.serve();
  const s3 = await startRelay(w, await startEndpoint(w), distance);
  Object.assign(w.env, {
    NATS_URL: (await startRelay(w, server.broker, distance)).url,
    AWS_ENDPOINT_URL: s3.url,
    RCLONE: await installRclone(),
    RCLONE_CONFIG: "/dev/null",
    RCLONE_CONFIG_FAR_TYPE: "s3",
    RCLONE_CONFIG_FAR_PROVIDER: "Other",
    RCLONE_CONFIG_FAR_NO_CHECK_BUCKET: "true",
    RCLONE_CONFIG_FAR_ENDPOINT: s3.url,
    RCLONE_CONFIG_FAR_ACCESS_KEY_ID: KEYS.accessKeyId,
    RCLONE_CONFIG_FAR_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
  });
  delete w.env.AWS_CA_BUNDLE;
  return { serve: (await startRelay(w, server.store, distance)).url, S3: "s3://bucket" };
}

/** Runs a peer once for each round, and lets several rows stand beside the same runs. */
function shared(run) {
  const runs = [];
  return () => {
    let round = 0;
    return () => runs[round++] ??= run();
  };
}

export async function farFiles(w) {
  await moveFile(w, await farServers(w));
}

export async function farRclone(w) {
  const { S3 } = await farServers(w, startRclone);
  await moveFile(w, { "rclone serve s3": S3 }, { pipes: false });
}

export async function farNginx(w) {
  const { S3 } = await farServers(w, async () => {
    const port = freePort();
    await nginx(
      w,
      `server { listen 127.0.0.1:${port} ssl http2; ${TLS} client_max_body_size 0; proxy_http_version 1.1;
        proxy_request_buffering off; proxy_buffering off; proxy_set_header Host $http_host;
        location / { proxy_pass ${await startS3(w)}; } }`,
      port,
    );
    return `https://localhost:${port}`;
  });
  w.env.NATSBRIDGE_STORE_CA = w.env.RCLONE_CA_CERT = `${FIXTURES}/tls/ca.pem`;
  // With HTTP/2 rclone has one connection, and would be far too easy a peer.
  w.env.RCLONE_S3_DISABLE_HTTP2 = "true";
  await moveFile(w, { "S3 behind nginx": S3 }, { pipes: false });
}

/** Measures a large file's way up to each store, and down again. */
async function moveFile(w, stores, { pipes = true } = {}) {
  const ways = (file, pipe) => Object.entries(pipes ? { file, pipe } : { file });
  const mebibytes = Math.round(300 * SCALE);
  await w.shell(`head -c ${mebibytes}M /dev/urandom > big`);
  const rcloneUp = shared(async () => {
    await w.shell("$RCLONE deletefile far:bucket/big || true");
    return timed(w, "$RCLONE copyto big far:bucket/big");
  });
  const fetched = (command) => async () => {
    const result = await timed(w, command);
    await w.shell("until cmp -s big out; do test $SECONDS -lt 5 || exit 1; done; rm out");
    return result;
  };
  const rcloneDown = shared(fetched("$RCLONE copyto far:bucket/big out"));
  for (const [name, store] of Object.entries(stores)) {
    let link;
    for (const [from, input] of ways("big", "- < <(cat big)")) {
      const ours = async () => {
        const result = await timed(w, `$NB upload --store ${store} ${input}`);
        link = result.stdout.trim();
        return result;
      };
      await compare(`${mebibytes} MiB up to ${name}, from a ${from}`, ours, rcloneUp(), "rclone");
    }
    for (const [to, output] of ways("-o out", "> >(cat > out)")) {
      const ours = fetched(`$NB download '${link}' ${output}`);
      await compare(`${mebibytes} MiB down from ${name}, to a ${to}`, ours, rcloneDown(), "rclone");
    }
  }
}

export async function farFolder(w) {
  const stores = await farServers(w);
  await w.shell("mkdir many; for n in $(seq 30); do head -c 1500000 /dev/urandom > many/$n; done");
  const rclone = shared(() => timed(w, `$RCLONE copy many far:bucket/${w.unique("many")}`));
  for (const [name, store] of Object.entries(stores)) {
    const ours = () => timed(w, `$NB pub s --store ${store} --files many/*`);
    await compare(`30 files of 1.5 MB in one message, to ${name}`, ours, rclone(), "rclone");
  }
}

/** Gives the functions that send a folder with `pub --changes` and with `rclone sync`, and count the bytes on the line. */
async function folderSenders(w) {
  let bytes = 0;
  const stores = await farServers(w, startS3, (_, chunk) => bytes += chunk.length);
  await w.run("stream add S s.>");
  const counted = async (command) => {
    const before = bytes;
    return { ...await timed(w, command), bytes: bytes - before };
  };
  const ours = (store) => (folder, copy) => counted(`$NB pub s.${copy} --changes ${folder} --store ${store}`);
  return {
    serve: ours(stores.serve),
    S3: ours(stores.S3),
    rclone: (folder, copy) => counted(`$RCLONE sync ${folder} far:bucket/${copy}`),
  };
}

/** Waits until the files that have just been written are old enough for the default `--settle`. */
const settle = (w) => w.shell("sync; sleep 6");

export async function farChanges(w) {
  const senders = await folderSenders(w);
  for (const [full, size, stores] of [[1000, 10_000, ["serve"]], [60, 5_000_000, ["serve", "S3"]]]) {
    const count = Math.round(full * SCALE);
    const folder = w.unique("folder");
    const write = async (step) => {
      for (let n = 0; n < count; n += step) w.file(`${folder}/${n}`, randomBytes(size));
      await settle(w);
    };
    const copies = {};
    const first = (name) => async () => {
      const copy = w.unique("copy");
      const result = await senders[name](folder, copy);
      copies[name] = { copy, bytes: result.bytes };
      return result;
    };
    await write(1);
    const rclone = shared(first("rclone"));
    for (const store of stores) {
      await compare(`${count} files of ${size} bytes, with ${store}`, first(store), rclone(), "rclone");
    }
    await write(20);
    for (const [name, { copy, bytes }] of Object.entries(copies)) {
      const again = await senders[name](folder, copy);
      const share = (100 * again.bytes / bytes).toFixed(1);
      const title = `${count} files again, with 5% changed, ${name}`;
      report(`${title}: ${summary([again])}, ${share}% of ${(bytes / 1e6).toFixed(1)} MB`, {
        [title]: again,
      });
    }
  }
}

/** Only the later runs are far from the broker. */
export async function farUnchanged(w) {
  const server = await w.serve();
  await w.run("stream add S s");
  const count = Math.round(100_000 * SCALE);
  for (let n = 0; n < count; n++) w.file(`folder/${Math.floor(n / 500)}/${n}.txt`, `${n}\n`);
  await settle(w);
  const first = await timed(w, "$NB pub s --changes folder");
  w.env.NATS_URL = (await startRelay(w, server.broker, DISTANCE)).url;
  const runs = [];
  for (let round = 0; round < ROUNDS; round++) runs.push(await timed(w, "$NB pub s --changes folder"));
  assert.equal((await (await w.jetstream()).streams.info("S")).state.messages, count);
  const title = `${count} files, none changed`;
  report(`${title}: ${summary(runs)} | the first run, on loopback ${summary([first])}`, { [title]: runs[0] });
}

export async function farWorker(w) {
  await farServers(w);
  const count = Math.round(50 * SCALE);
  await writeLines(w, count);
  await w.shell("natsbridge stream add S s && natsbridge pub s --lines -J < lines");
  const { consumers } = await w.jetstream();
  const done = (command) => async () => {
    const name = w.unique("d");
    await consumers.add("S", { durable_name: name, ack_policy: "explicit", filter_subject: "s" });
    const result = await timed(w, command(name));
    assert.equal((await consumers.info("S", name)).delivered.stream_seq, count);
    return result;
  };
  await compare(
    `A durable worker, ${count} jobs one at a time`,
    done((name) => `$NB replay s --durable ${name} --exec true`),
    done((name) => `$NATS consumer next S ${name} --count ${count} --raw`),
    "nats",
  );
}

export async function farObjects(w) {
  await farServers(w);
  await w.shell(`head -c ${Math.round(50 * SCALE)}M /dev/urandom > big`);
  await w.run("upload - --store nats-obj://b", { stdin: "" });
  let link;
  const put = async () => {
    const result = await timed(w, "$NB upload big --store nats-obj://b");
    link = result.stdout.trim();
    return result;
  };
  const peerPut = () => timed(w, "$NATS object put b big --force --no-progress --timeout 5m");
  await compare("Object Store far away, up", put, peerPut, "nats");
  const fetched = (command) => async () => {
    const result = await timed(w, command());
    await w.shell("cmp big out && rm out");
    return result;
  };
  await compare(
    "Object Store far away, down",
    fetched(() => `$NB download ${link} -o out`),
    fetched(() => "$NATS object get b big --output out --no-progress --timeout 5m"),
    "nats",
  );
}

export async function farShort(w) {
  await farServers(w);
  await w.shell("natsbridge stream add S s && natsbridge stream add T t && natsbridge kv put b k v");
  await w.shell("seq 10 | natsbridge pub t --lines -J");
  const rows = [
    ["pub s hello -J", "pub s hello -J"],
    ["replay t", "sub t --stream T --all --terminate-at-end --raw"],
    ["kv put b k v", "kv put b k v"],
    ["kv get b k", "kv get b k --raw"],
  ];
  for (const [ours, theirs] of rows) {
    await timed(w, `$NB ${ours}`);
    await compare(ours, () => timed(w, `$NB ${ours}`), () => timed(w, `$NATS ${theirs}`), "nats");
  }
}

export async function farCompress(w) {
  const server = await w.serve();
  w.env.NATSBRIDGE_STORE = (await startRelay(w, server.store, { roundTrip: 50, total: 10e6 })).url;
  const line = `printf "2026-03-%02d %02d:%02d:%02d INFO worker-%d GET /api/orders/%d status=%d ms=%d\\n",
    n / 50000 + 1, n / 3600 % 24, n / 60 % 60, n % 60, rand() * 16, rand() * 1e6, rand() < 0.95 ? 200 : 500, rand() * 900`;
  await w.shell(`awk 'BEGIN { for (n = 0; n < 1.13e6 * ${SCALE}; n++) ${line} }' > app.log`);
  const megabytes = Math.round(Deno.statSync(w.path("app.log")).size / 1e6);
  await compare(
    `A log of ${megabytes} MB with --compress, on 10 MB/s in all`,
    () => timed(w, "$NB pub s --file app.log --compress"),
    () => timed(w, "$NB pub s --file app.log"),
    "uncompressed",
  );
}
