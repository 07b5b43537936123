import { assertFlatMemory } from "./flat_memory.ts";
import { e2e, LINUX_ONLY } from "../../support/world.ts";

e2e("memory stays flat through the file server", async (w) => {
  await assertFlatMemory(w, await w.serve());
}, LINUX_ONLY);

e2e("memory stays flat through the Object Store", async (w) => {
  await w.broker();
  w.env.NATSBRIDGE_STORE = "nats-obj://b";
  await assertFlatMemory(w);
}, LINUX_ONLY);
