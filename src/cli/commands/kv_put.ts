import { kvPut } from "../../core/kv/values.ts";
import { type Chunks, chunksOf } from "../../common/bytes.ts";
import { BridgeError, usage } from "../../common/errors.ts";
import { checkPortableKey } from "../../jetstream/kv/names.ts";
import { bodyOf, type Payload } from "../../payload/source.ts";
import type { Arguments } from "../flags/arguments.ts";
import { readBucketEndpoints } from "../flags/bucket.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { LISTING } from "../flags/groups/listing.ts";
import { PAYLOADS, readPayloads } from "../flags/groups/payloads.ts";
import { STORE } from "../flags/groups/store.ts";
import { TABLE_INPUT } from "../flags/groups/tables.ts";
import { WRAPPING } from "../flags/groups/wrapping.ts";
import type { Program } from "../process/program.ts";
import { isPretty } from "../output/listing.ts";
import { convertAll, openPayloads } from "../input/payloads.ts";

const PUTTING: FlagGroup = {
  title: "Putting",
  flags: [
    {
      name: "history",
      value: "N",
      help: "Revisions to keep of each key, up to 64, if BUCKET is new; 1 if unset",
    },
    { name: "expires", value: "DURATION", common: true, help: "Remove the key after this long" },
    {
      name: "revision",
      value: "N",
      common: true,
      help: "Put only over this revision, or for 0 only if KEY is new; else exit 6",
    },
  ],
};

/** `natsbridge kv put`. */
export const command: Command = {
  operands: "BUCKET KEY [TEXT]",
  about:
    `Sets a key, makes the bucket on first use, and prints the revision. A lone text that fits is stored as it
    is, and anything else as an envelope. Links go to the bucket's own Object Store, whatever $NATSBRIDGE_STORE
    says, unless --store is given. A put deletes what it displaces from that Object Store, and store prune the rest.`,
  groups: [PUTTING, LISTING, PAYLOADS, WRAPPING, TABLE_INPUT, STORE, CONNECTION],
  examples: [
    ["A setting that any NATS client can read", "natsbridge kv put config log.level debug"],
    ["A file of any size", "natsbridge kv put models current --file weights.bin --history 3"],
    ["Only if nobody else has", 'natsbridge kv put locks nightly "$HOSTNAME" --revision 0'],
  ],
  run,
};

/** A pipe that gives nothing is nearly always a command that failed, and must not replace a good value. */
function refusingEmptyPipe(payload: Payload): Payload {
  const { source } = payload;
  if (source instanceof Uint8Array || source.repeatable || payload.metadata?.folder) return payload;
  async function* open(): Chunks {
    let size = 0;
    for await (const chunk of chunksOf(bodyOf(source))) {
      size += chunk.length;
      yield chunk;
    }
    if (size > 0) return;
    throw new BridgeError("data", `${payload.fileName ?? "stdin"} is empty, so the key is left as it was`, {
      hint: "For an empty value, give '' as TEXT.",
    });
  }
  return { ...payload, source: { repeatable: false, open } };
}

async function run(args: Arguments, program: Program): Promise<void> {
  const [bucket, key] = args.operands;
  const endpoints = readBucketEndpoints(args, program);
  checkPortableKey(key);
  const history = args.integer("history", 1, 64);
  const expires = args.duration("expires");
  const over = args.integer("revision", 0);
  if (args.all("revision").includes("")) {
    throw usage("--revision takes a whole number, and was given nothing");
  }
  if (args.has("one-shot")) throw usage("a value can be read many times, so its link cannot be --one-shot");
  if (args.has("ttl") && !args.has("store") && endpoints.storeSettings.ttl !== Infinity) {
    throw usage(
      "--ttl needs --store",
      "It is how long a link lives. For a key that expires, use --expires, or make the bucket with `nats kv add --ttl`.",
    );
  }
  const options = readPayloads(args, program.stderr, 2);
  const payloads = await convertAll(openPayloads(options, program).map(refusingEmptyPipe), options, program);

  const namedStore = Boolean(args.all("store").at(-1));
  const revision = await kvPut(endpoints, {
    bucket,
    key,
    payloads,
    revision: over,
    history,
    namedStore,
    expires,
  });
  const pretty = isPretty(args.text("format"), program);
  program.stdout.write(`${pretty ? `revision ${revision}` : JSON.stringify({ key, revision })}\n`);
}
