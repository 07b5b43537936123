// Throughput, as a ratio to a peer's in the same run.
import { compare, SCALE, transfer } from "./harness.ts";

export async function files(w) {
  const { store } = await w.serve("--no-broker");
  const mebibytes = Math.round(1024 * SCALE);
  await w.shell(`head -c ${mebibytes}M /dev/urandom > big`);
  const tidy = () => w.shell("rm -r data/files/*");
  await compare(
    `File server, ${mebibytes} MiB up and down`,
    transfer(w, "$NB upload big", (url) => `$NB download ${url} > out`, tidy),
    transfer(w, `curl -fsS -F file=@big ${store}/`, (url) => `curl -fsS ${url} > out`, tidy),
  );
}
