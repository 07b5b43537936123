import { storeSuite } from "../support/store_suite.ts";

storeSuite("file server", [64 * 1024, 512 * 1024], async (w) => {
  await w.serve();
  return { count: () => w.stored().length, missing: (url) => url.replace(/\w{16}/, "0".repeat(16)) };
});
