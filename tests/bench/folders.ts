// A folder through the file server, against GNU tar at both ends of the same transfer. FOLDER_FILES and
// FOLDER_GB set the sizes; the large one needs three times its size on the disk.
import assert from "node:assert/strict";
import { statfsSync } from "node:fs";
import { both, compare, SCALE, timed } from "./harness.ts";

const FILES = Number(Deno.env.get("FOLDER_FILES") ?? 100_000 * SCALE);
const GB = Number(Deno.env.get("FOLDER_GB") ?? 10 * SCALE);

async function race(w, title) {
  const trip = (send, receive) => async () => {
    await timed(w, "sh -c 'mkdir in; sync'");
    const result = both(await timed(w, send), await timed(w, receive));
    await timed(w, "diff -r folder in/folder");
    await timed(w, "find in data/files ! -path data/files -delete");
    return result;
  };
  await compare(
    title,
    trip("$NB pub s --file folder --no-publish > message", "$NB decode message --out in --unpack"),
    trip(
      "$NB pub s --name folder.tar --no-publish < <(tar c folder) > message",
      "tar x -C in < <($NB decode message --format raw)",
    ),
  );
  await timed(w, "rm -r folder");
}

export async function folders(w) {
  await w.serve("--no-broker");
  if (FILES > 0) {
    for (let n = 0; n < FILES; n++) {
      w.file(`folder/${Math.floor(n / 500)}/${n}.txt`, `${n}\n`.repeat(n % 700));
    }
    await race(w, `A folder of ${FILES} files`);
  }
  if (GB > 0) {
    const { bavail, bsize } = statfsSync(w.dir);
    assert.ok(bavail * bsize > 3.2e9 * GB, `${GB} GB needs more free disk: lower FOLDER_GB`);
    await w.shell(`mkdir folder; head -c ${Math.round(GB * 1e8)} /dev/urandom > folder/0`);
    for (let n = 1; n < 10; n++) await w.shell(`cp folder/0 folder/${n}`);
    await race(w, `A folder of ${GB} GB`);
  }
}
