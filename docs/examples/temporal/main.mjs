// Each message on `texts` starts one Temporal workflow, whose activity asks a service over NATS.
//   npm install natsbridge-library-0.2.0.tgz @temporalio/{client,common,worker,workflow}@1.28.0
//   natsbridge stream add TEXTS texts
//   natsbridge reply shout --exec 'tr a-z A-Z' &
//   node main.mjs
import { Client, Connection, WorkflowExecutionAlreadyStartedError } from "@temporalio/client";
import { ExternalStorage, StorageDriverClaim } from "@temporalio/common";
import { NativeConnection, Worker } from "@temporalio/worker";
import { smartrequest, smartwork, store_open } from "natsbridge";
import { Buffer } from "node:buffer";
import process from "node:process";
import { fileURLToPath } from "node:url";

const options = { broker_url: process.env.NATS_URL, fileserver_url: process.env.NATSBRIDGE_STORE };
const address = process.env.TEMPORAL_ADDRESS;

// Temporal's SDK puts payloads from 256 KiB in this store. A workflow can outlive a link's usual 30 days.
const store = await store_open({ ...options, fileserver_url: "nats-obj://temporal", ttl: "never" });
const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
const driver = {
  name: "natsbridge",
  type: "natsbridge",
  store: ({ limiter }, payloads) =>
    Promise.all(payloads.map(async (payload) => {
      const claim = await limiter.permit(payload, () => store.put(payload.data));
      const metadata = mapValues(payload.metadata, (bytes) => Buffer.from(bytes).toString("base64"));
      return new StorageDriverClaim({ json: JSON.stringify({ claim, metadata }) });
    })),
  retrieve: ({ limiter }, claims) =>
    Promise.all(claims.map(async (stored) => {
      const { claim, metadata } = JSON.parse(stored.claimData.json);
      const data = await limiter.permit(stored, () => store.get(claim));
      return { data, metadata: mapValues(metadata, (text) => Buffer.from(text, "base64")) };
    })),
};
const dataConverter = { externalStorage: new ExternalStorage({ drivers: [driver] }) };

async function shout(text) {
  const { payloads } = await smartrequest("shout", [["text", text, "text"]], { ...options, timeout: 50_000 });
  return payloads[0].data;
}

// A message can be delivered twice. Its workflow is named after it, so Temporal starts only the first.
const client = new Client({ connection: await Connection.connect({ address }), dataConverter });
await smartwork("texts", async ({ msg_id: workflowId, payloads }) => {
  const terms = { workflowId, workflowIdReusePolicy: "REJECT_DUPLICATE", taskQueue: "texts" };
  try {
    const workflow = await client.workflow.start("transcribe", { ...terms, args: [payloads[0].data] });
    workflow.result().then(
      (text) => console.log(workflowId, "gave", text.length, text.slice(0, 5)),
      console.error,
    );
  } catch (error) {
    if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
    console.log(workflowId, "was started before");
  }
}, { ...options, durable: "temporal" });

const worker = await Worker.create({
  connection: await NativeConnection.connect({ address }),
  taskQueue: "texts",
  workflowsPath: fileURLToPath(new URL("workflows.cjs", import.meta.url)),
  activities: { shout },
  dataConverter,
});
await worker.run();
