import { FIXTURES } from "./world.ts";

/** The lines that give a server the tests' certificate. */
export const TLS =
  `ssl_certificate ${FIXTURES}/tls/server.pem; ssl_certificate_key ${FIXTURES}/tls/server.key;`;

/** Starts nginx with this inside its `http` block, and waits until it listens on `port`. */
export async function nginx(w, block, port) {
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) =>
    `${name}_temp_path ${w.path(name)};`
  );
  const config = `daemon off; master_process off; pid ${w.path("nginx.pid")}; events {}
    http { access_log off; ${folders.join(" ")} ${block} }`;
  const env = { PATH: `${w.env.PATH}:/usr/sbin` };
  const process = w.spawn("nginx", ["-e", "stderr", "-p", w.dir, "-c", w.file("nginx.conf", config)], {
    env,
  });
  await process.until(() =>
    Deno.connect({ hostname: "127.0.0.1", port }).then((socket) => (socket.close(), true), () => false)
  );
}
