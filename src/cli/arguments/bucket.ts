import type { Endpoints } from "../../bridge/endpoints.ts";
import { originsOf } from "../../bridge/kv/origins.ts";
import { ownStoreOf } from "../../bridge/kv/own_store.ts";
import { checkBucket, STREAM_PREFIX } from "../../jetstream/kv/names.ts";
import type { Program } from "../process/program.ts";
import type { Arguments } from "./arguments.ts";
import { endpointsFor } from "./endpoints.ts";
import { readStore } from "./flags/store.ts";

/**
 * The endpoints of a command whose first operand is a key-value bucket. They follow that bucket's own links, and those
 * of the buckets that it copies.
 */
export function readBucketEndpoints(args: Arguments, program: Program): Endpoints {
  const [name] = args.operands;
  checkBucket(name);
  const store = readStore(args, program.env);
  return endpointsFor(args, program, {
    ...store,
    allowLinks: [...store.allowLinks ?? [], ownStoreOf(name)],
    origins: (js) => originsOf(js, STREAM_PREFIX + name),
  });
}
