import { until } from "./process.ts";
import { peer } from "./python.ts";
import { freePort } from "./world.ts";

/** Starts `rclone serve s3`, which checks signatures, with one bucket, and makes it the store. */
export async function startS3(w) {
  const port = freePort();
  Deno.mkdirSync(w.path("s3/bucket"), { recursive: true });
  const args = [
    "serve",
    "s3",
    "s3",
    "--addr",
    `127.0.0.1:${port}`,
    "--auth-key",
    "key,s3cret",
    "--config",
    "/dev/null",
    "--cache-dir",
    "s3-cache",
  ];
  const server = w.spawn(peer("rclone"), args);
  const endpoint = `http://127.0.0.1:${port}`;
  await until(() => fetch(endpoint).then((response) => response.text(), () => false), () => server.stderr);
  Object.assign(w.env, {
    NATSBRIDGE_STORE: "s3://bucket/pre fix",
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: "key",
    AWS_SECRET_ACCESS_KEY: "s3cret",
  });
  return endpoint;
}
