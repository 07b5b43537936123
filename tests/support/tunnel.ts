// TCP programs for either side of a tunnel, and its frames as docs/wire-format.md gives them.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { noise } from "./data.ts";

/** A TCP server. Gives its address, and in `served` what `handle` gave for each connection. */
export function target(w, handle) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const served = [];
  w.defer(() => listener.close());
  (async () => {
    for await (const socket of listener) {
      w.defer(() => close(socket));
      served.push(Promise.resolve(handle(socket)).catch((error) => error));
    }
  })();
  return { address: `127.0.0.1:${listener.addr.port}`, served };
}

function close(socket) {
  try {
    socket.close();
  } catch {
    // The test has closed it.
  }
}

/** Connects to a `tunnel connect --listen`. */
export async function dial(w, { ready }) {
  const socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(ready.split(":").at(-1)) });
  w.defer(() => close(socket));
  return socket;
}

export async function send(socket, data) {
  const bytes = typeof data === "string" ? Buffer.from(data) : data;
  for (let at = 0; at < bytes.length;) at += await socket.write(bytes.subarray(at));
}

/** Reads `count` bytes, or to the end. `ending` is "end", the name of an error, or undefined if it is open. */
export async function receive(socket, count = Infinity) {
  const chunks = [];
  const buffer = new Uint8Array(65_536);
  let ending;
  while (count > 0 && !ending) {
    const size = await socket.read(buffer.subarray(0, Math.min(count, buffer.length))).catch(({ name }) =>
      name
    );
    if (typeof size !== "number") ending = size ?? "end";
    else count -= chunks[chunks.push(Buffer.from(buffer.subarray(0, size))) - 1].length;
  }
  const bytes = Buffer.concat(chunks);
  return { bytes, ending, text: bytes.length < 1000 ? bytes.toString() : undefined };
}

export async function echo(socket) {
  const buffer = new Uint8Array(65_536);
  for (let size; (size = await socket.read(buffer)) !== null;) await send(socket, buffer.subarray(0, size));
  socket.close();
}

/** Sends all of `data` and a half-close, while it reads the answer. */
export async function exchange(socket, data) {
  return (await Promise.all([receive(socket), send(socket, data).then(() => socket.closeWrite())]))[0];
}

/** Sends that many mebibytes, no two the same, and gives their hash. `progress.sent` counts them. */
export async function pour(socket, mebibytes, progress = {}) {
  const hash = createHash("sha256");
  const block = noise(2 ** 20);
  for (progress.sent = 0; progress.sent < mebibytes; progress.sent++) {
    block.writeUInt32BE(progress.sent);
    hash.update(block);
    await send(socket, block);
  }
  await socket.closeWrite();
  return hash.digest("hex");
}

export async function hashOf(socket) {
  const hash = createHash("sha256");
  const buffer = new Uint8Array(2 ** 20);
  for (let size; (size = await socket.read(buffer)) !== null;) hash.update(buffer.subarray(0, size));
  return hash.digest("hex");
}

/** Both ends of the tunnel `t` to `address`. `flags` go to both. */
export async function tunnel(w, address, ...flags) {
  const [exposer, connector] = await Promise.all([
    w.listen(["tunnel", "expose", "t", address, ...flags]),
    w.listen(["tunnel", "connect", "t", "--listen", "0", ...flags]),
  ]);
  return { exposer, connector };
}

const TYPES = ["", "open", "accept", "data", "credit", "end", "done", "reset", "refuse"];
const OWN_ID = "00000000000000aa";

/** One end of the tunnel `t`, played by hand. It keeps the frames that it gets, and answers the latest sender. */
export async function playedEnd(w, role) {
  const client = await w.client();
  const frames = [];
  const callback = (_, { subject, data }) => {
    const bytes = Buffer.from(data);
    if (bytes.length < 17) return;
    const id = subject.split(".").at(-1);
    const from = bytes.toString("hex", 1, 9);
    frames.push({
      type: TYPES[bytes[0]],
      id,
      from,
      credit: bytes.readUInt32BE(13),
      body: bytes.subarray(17),
    });
  };
  client.subscribe(`natsbridge.tunnel.t.${role}.${OWN_ID}.*`, { callback });
  if (role === "expose") client.subscribe("natsbridge.tunnel.t.open.*", { callback });
  await client.flush();
  const other = role === "expose" ? "connect" : "expose";
  return {
    client,
    frames,
    next: (type, id) =>
      w.until(() => frames.find((frame) => frame.type === type && (id ?? frame.id) === frame.id)),
    send({ id, from }, type, seq, body = /open|accept/.test(type) ? [1, 0, 16, 0, 0] : "", options) {
      const head = Buffer.alloc(17);
      head[0] = TYPES.indexOf(type);
      head.write(OWN_ID, 1, "hex");
      head.writeUInt32BE(seq, 9);
      head.writeUInt32BE(seq === 0 ? 65_536 : 0, 13);
      const to = type === "open" ? "open" : `${other}.${from}`;
      client.publish(`natsbridge.tunnel.t.${to}.${id}`, Buffer.concat([head, Buffer.from(body)]), options);
    },
  };
}
