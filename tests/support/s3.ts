import { Buffer } from "node:buffer";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { buffer } from "node:stream/consumers";
import { AwsClient } from "aws4fetch";
import { installRclone, installS3Server, S3_SERVER } from "../../.scripts/s3_server.ts";
import { until } from "./process.ts";
import { FIXTURES, freePort } from "./world.ts";

export const KEYS = { accessKeyId: "key", secretAccessKey: "s3cret" };

/** An independent client of that server. */
export const aws = new AwsClient({ ...KEYS, service: "s3", region: "us-east-1", retries: 0 });

/** Starts versitygw, which checks signatures and checksums, with one bucket, and makes it the store. */
export async function startS3(w, region = "us-east-1") {
  await installS3Server();
  const address = `127.0.0.1:${freePort()}`;
  Deno.mkdirSync(w.path("s3/bucket"), { recursive: true });
  const login = ["--access", KEYS.accessKeyId, "--secret", KEYS.secretAccessKey, "--region", region];
  const server = w.spawn(S3_SERVER, ["--quiet", "--port", address, ...login, "posix", w.path("s3")]);
  return await useAsStore(w, server, `http://${address}`);
}

/** The same with `rclone serve s3`, which answers a range with 200. */
export async function startRclone(w) {
  const address = `127.0.0.1:${freePort()}`;
  Deno.mkdirSync(w.path("s3/bucket"), { recursive: true });
  const login = ["--auth-key", `${KEYS.accessKeyId},${KEYS.secretAccessKey}`];
  const args = ["serve", "s3", "--config", "/dev/null", "--addr", address, ...login, w.path("s3")];
  return await useAsStore(w, w.spawn(await installRclone(), args), `http://${address}`);
}

/** Waits until an S3 server answers, and points later commands at it. */
export async function useAsStore(w, server, endpoint) {
  await until(() => fetch(endpoint).then((response) => response.text(), () => false), () => server.stderr);
  Object.assign(w.env, {
    NATSBRIDGE_STORE: "s3://bucket/pre fix",
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
  });
  return endpoint;
}

function forward(endpoint, { method, path, headers, body }) {
  return new Promise((resolve, reject) => {
    const { hostname, port } = new URL(endpoint);
    http.request({ hostname, port, method, path, headers, agent: false }, (answer) => {
      const { statusCode: status, headers } = answer;
      buffer(answer).then((body) => resolve({ status, headers, body }), reject);
    }).on("error", reject).end(body);
  });
}

/**
 * Puts a relay before a server, and makes it the endpoint. It keeps `Host`, which is signed. Its `fault(request,
 * pass)` may change the request, and gives the answer; with `cut`, that many bytes of it are sent before the
 * connection is dropped.
 */
export async function startRelay(w, endpoint, { tls = false } = {}) {
  const relay = { requests: [], fault: (_request, pass) => pass() };
  const handle = async (incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const request = { method, path, headers, body: await buffer(incoming) };
    relay.requests.push({ method, path, headers });
    const { status = 200, headers: given, body = "", cut } = await relay.fault(
      request,
      () => forward(endpoint, request),
    );
    outgoing.writeHead(status, given);
    if (cut === undefined) outgoing.end(body);
    else outgoing.write(Buffer.from(body).subarray(0, cut), () => outgoing.destroy());
  };
  const listener = (incoming, outgoing) => handle(incoming, outgoing).catch(() => outgoing.destroy());
  const pem = (name) => Deno.readTextFileSync(`${FIXTURES}/tls/server.${name}`);
  const server = tls
    ? https.createServer({ key: pem("key"), cert: pem("pem") }, listener)
    : http.createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  w.defer(() => (server.closeAllConnections(), server.close()));
  w.env.AWS_ENDPOINT_URL = relay.url = `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
  return relay;
}
