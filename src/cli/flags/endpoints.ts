import { Endpoints, type StoreOptions } from "../../core/endpoints.ts";
import { followingOwnLinks } from "../../core/kv/own_store.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { checkBucket, STREAM_PREFIX } from "../../jetstream/kv/names.ts";
import type { Program } from "../process/program.ts";
import type { Arguments } from "./arguments.ts";
import { readConnection } from "./groups/connection.ts";
import { readStore } from "./groups/store.ts";
import { readIdentities, readWrapping } from "./groups/wrapping.ts";

/** The broker and the stores that the connection and store flags name. */
export function readEndpoints(args: Arguments, program: Program): Endpoints {
  return endpointsFor(args, program, readStore(args, program.env));
}

/** The broker that the connection flags name, with these stores. */
export function endpointsFor(
  args: Arguments,
  { stderr, env, abort, stop }: Program,
  store: StoreOptions,
): Endpoints {
  const endpoints = new Endpoints({
    connection: () => readConnection(args, env),
    ownsProcess: true,
    store,
    wrapping: readWrapping(args),
    identities: readIdentities(args),
    reporter: stderr,
    env,
    signal: abort,
    stop,
  });
  // A mistake in the store flags shows now, and not at the first link.
  endpoints.stores();
  warnOfLinkPaths(args, endpoints);
  return endpoints;
}

/** A user who gives `--allow-link` a path may think that the rest of its origin stays forbidden. */
function warnOfLinkPaths(args: Arguments, { storeSettings, reporter }: Endpoints): void {
  const { allowLinks } = storeSettings;
  for (const allowed of args.has("allow-link") ? allowLinks : []) {
    if (!URL.canParse(allowed)) continue;
    const { protocol, host, pathname } = new URL(allowed);
    if (pathname.length > 1) {
      reporter.warn(`--allow-link takes no path, and allows all of ${protocol}//${host}`);
    }
  }
}

// The endpoints of the commands that work on a stream or a key-value bucket.

/** The endpoints of a command whose first operand is a key-value bucket. */
export function readBucketEndpoints(args: Arguments, program: Program): Endpoints {
  const [name] = args.operands;
  checkBucket(name);
  return readStreamEndpoints(args, program, STREAM_PREFIX + name);
}

/** The endpoints of a command that reads a stream, which may be a bucket's. */
export function readStreamEndpoints(args: Arguments, program: Program, stream: string): Endpoints {
  return endpointsFor(args, program, followingOwnLinks(readStore(args, program.env), stream));
}

/** Connects, for a command that needs JetStream and no store. */
export async function connectJetStream(args: Arguments, program: Program): Promise<JetStream> {
  return new JetStream(await readEndpoints(args, program).broker(), program.stderr);
}
