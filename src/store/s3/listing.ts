import { SaxesParser } from "saxes";
import { BridgeError } from "../../common/errors.ts";
import { percentDecode, percentEncode } from "../../common/urls.ts";
import type { BucketAddress } from "../address.ts";
import type { Account } from "../aws/account.ts";
import { retrying } from "../errors.ts";
import type { ListedUpload } from "../store.ts";
import { folderOf } from "./address.ts";
import { S3Bucket } from "./bucket.ts";

type Fields = Record<string, string | undefined>;

/** One answer to ListObjectsV2: its own fields, and those of each object. */
interface Page {
  fields: Fields;
  objects: Fields[];
}

function parsePage(xml: string): Page | undefined {
  const page: Page = { fields: {}, objects: [] };
  const open: string[] = [];
  const parser = new SaxesParser();
  parser.on("opentag", ({ name }) => {
    open.push(name);
    if (open.length === 2 && name === "Contents") page.objects.push({});
  });
  parser.on("closetag", () => open.pop());
  parser.on("text", (text) => {
    const fields = open[1] === "Contents" ? page.objects.at(-1)! : page.fields;
    fields[open.at(-1) ?? ""] = text;
  });
  try {
    parser.write(xml).close();
  } catch {
    return undefined;
  }
  return page.fields.IsTruncated === undefined ? undefined : page;
}

async function fetchPage(bucket: S3Bucket, prefix: string, token: string | undefined): Promise<Page> {
  const rest = token === undefined ? "" : `&continuation-token=${percentEncode(token)}`;
  const answer = await bucket.list(`list-type=2&encoding-type=url&prefix=${percentEncode(prefix)}${rest}`);
  if (answer.status !== 200) throw bucket.refusal("the list", answer);
  const page = parsePage(answer.text);
  const next = page?.fields.NextContinuationToken;
  if (page && (page.fields.IsTruncated !== "true" || (next && next !== token))) return page;
  throw new BridgeError("store", `s3://${bucket.name} sent a broken list`);
}

/**
 * The objects under an address, or those of them that are marked for `owner`, by their `s3://` addresses. Only a
 * lifecycle rule ends them, which is not asked for.
 */
export async function* listObjects(
  address: BucketAddress,
  account: Account,
  owner?: string,
): AsyncGenerator<ListedUpload> {
  const bucket = new S3Bucket(address.bucket, account);
  const prefix = folderOf(address, owner);
  let token: string | undefined;
  do {
    const { fields, objects } = await retrying(account.transfer, () => fetchPage(bucket, prefix, token));
    for (const { Key = "", Size, LastModified = "" } of objects) {
      const key = fields.EncodingType === "url" ? percentDecode(Key.replaceAll("+", " ")) : Key;
      // Consoles make such an object to stand for a folder.
      if (key.endsWith("/")) continue;
      yield {
        url: `s3://${bucket.name}/${key}`,
        name: key.split("/").at(-1)!,
        size: Number(Size),
        created: new Date(LastModified).toJSON(),
        expires: null,
        ...owner !== undefined && { owner },
      };
    }
    token = fields.IsTruncated === "true" ? fields.NextContinuationToken : undefined;
  } while (token !== undefined);
}
