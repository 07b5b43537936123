import type { Chunks } from "../../common/bytes.ts";
import type { FolderArchive } from "../../payload/folder/archive.ts";
import { folderName } from "../../payload/folder/name.ts";
import type { Payload } from "../../payload/source.ts";
import type { Program } from "../process/program.ts";
import { pathParts } from "../../os/paths.ts";

/** A folder as the payload `NAME.tar`. If the payload is renamed, so is the folder in the archive. */
export function folderPayload(
  path: string,
  metadata: Payload["metadata"],
  exclude: readonly string[],
  program: Program,
): Payload {
  const typed = pathParts(path).at(-1);
  const name = typed === "." || typed === ".." ? pathParts(Deno.realPathSync(path)).at(-1) : typed;
  let archive: FolderArchive | undefined;
  const payload: Payload = {
    dataname: `${name ?? "root"}.tar`,
    fileName: path,
    type: "binary",
    metadata: { ...metadata, content_type: "application/x-tar", folder: true },
    source: {
      repeatable: true,
      get estimate(): number | undefined {
        return archive?.estimate;
      },
      async *open(): Chunks {
        const { FolderArchive } = await import("../../payload/folder/archive.ts");
        archive ??= new FolderArchive(path, exclude, program.abort, program.stderr);
        yield* archive.read(folderName(payload.dataname));
      },
    },
  };
  return payload;
}
