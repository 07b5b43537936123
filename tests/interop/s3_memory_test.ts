import { assertFlatMemory } from "../e2e/store/flat_memory.ts";
import { startS3 } from "../support/s3.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

e2e("memory stays flat through S3", async (w) => {
  await w.broker();
  await startS3(w);
  await assertFlatMemory(w);
}, LINUX_ONLY);
