import type { Endpoints } from "../../core/endpoints.ts";
import { originsOf } from "../../core/kv/origins.ts";
import { ownStoreOfStream } from "../../core/kv/own_store.ts";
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

/** Endpoints for reading a stream. If it is a bucket's, they follow its own links, and those of the buckets that it copies. */
export function readStreamEndpoints(args: Arguments, program: Program, stream: string): Endpoints {
  const store = readStore(args, program.env);
  const own = ownStoreOfStream(stream);
  if (!own) return endpointsFor(args, program, store);
  return endpointsFor(args, program, {
    ...store,
    allowLinks: [...store.allowLinks ?? [], own],
    origins: (js) => originsOf(js, stream),
  });
}
