// A `serve` with TLS from a private authority.
import { connect } from "node:tls";
import { once } from "node:events";
import { FIXTURES } from "./world.ts";

export const CA = `${FIXTURES}/tls/ca.pem`;

/** Puts one of the fixtures' certificates where `serveWithTls` reads it. */
export function useCertificate(w, name) {
  for (const ending of ["pem", "key"]) w.file(`tls.${ending}`, w.read(`${FIXTURES}/tls/${name}.${ending}`));
}

export function serveWithTls(w, ...flags) {
  useCertificate(w, "server");
  Object.assign(w.env, { NATS_CA: CA, NATSBRIDGE_STORE_CA: CA });
  return w.serve("--tlscert", "tls.pem", "--tlskey", "tls.key", ...flags);
}

/** The name in the certificate that a port shows. */
export async function certificateAt(w, url) {
  const port = Number(new URL(url).port);
  const socket = connect({ host: "127.0.0.1", port, servername: "localhost", ca: w.text(CA) });
  await once(socket, "secureConnect");
  const name = socket.getPeerCertificate().subject.CN;
  socket.destroy();
  return name;
}

/** Sends SIGHUP, and waits for what `serve` says of it. */
export async function reload(serve) {
  const before = serve.stderr.length;
  serve.kill("SIGHUP");
  await serve.until(() => /reloaded.*\n/.test(serve.stderr.slice(before)));
  return serve.stderr.slice(before);
}

/** The samples of `/metrics`, by their names and labels. */
export async function metrics(store, headers) {
  const text = await (await fetch(`${store}/metrics`, { headers })).text();
  const samples = text.split("\n").filter((line) => /^\w/.test(line));
  return Object.fromEntries(
    samples.map((line) => /^natsbridge_(.*) (\S+)$/.exec(line)).map((m) => [m[1], +m[2]]),
  );
}

/** Every byte under a folder, as text. */
export async function everythingIn(w, folder) {
  return (await w.shell(`find ${folder} -type f -exec cat {} +`)).bytes.toString("latin1");
}
