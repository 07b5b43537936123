import type { Endpoints } from "../../core/endpoints.ts";
import { followingOwnLinks } from "../../core/kv/origins.ts";
import { checkBucket, STREAM_PREFIX } from "../../jetstream/kv/names.ts";
import type { Program } from "../process/program.ts";
import type { Arguments } from "./arguments.ts";
import { endpointsFor } from "./endpoints.ts";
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
