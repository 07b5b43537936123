// The endpoints of the commands that work on a stream or a key-value bucket.
import type { Endpoints } from "../../core/endpoints.ts";
import { followingOwnLinks } from "../../core/kv/own_store.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { checkBucket, STREAM_PREFIX } from "../../jetstream/kv/names.ts";
import type { Program } from "../process/program.ts";
import type { Arguments } from "./arguments.ts";
import { endpointsFor, readEndpoints } from "./endpoints.ts";
import { readStore } from "./groups/store.ts";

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
