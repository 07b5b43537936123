// The AWS CLI's files. Only the command line loads this.
import { readFileSync } from "node:fs";
import { getHomeDir, parseKnownFiles } from "@smithy/core/config";
import type { Environment } from "../../common/environment.ts";
import { quote, reason, usage } from "../../common/errors.ts";
import type { Transfer } from "../store.ts";
import { type Credentials, placeIn, type Profile } from "./account.ts";

function readBundle(path: string): string {
  try {
    return readFileSync(path.replace(/^~(?=\/)/, getHomeDir), "utf8");
  } catch (cause) {
    throw usage(`cannot read the AWS profile's ca_bundle ${quote(path)}: ${reason(cause)}`);
  }
}

/** Reads the profile that the environment names, or the default one. */
export async function readProfile(env: Environment): Promise<Profile> {
  const name = env("AWS_PROFILE") ?? env("AWS_DEFAULT_PROFILE") ?? "default";
  const sections = await parseKnownFiles({});
  const settings = Object.hasOwn(sections, name) ? sections[name] : undefined;
  const { region, services, endpoint_url, ca_bundle, ignore_configured_endpoint_urls: ignore } = settings ??
    {};
  const endpoint = /^true$/i.test(env("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS") ?? ignore ?? "")
    ? undefined
    : sections[`services.${services}`]?.["s3.endpoint_url"] ?? endpoint_url;
  const chosen = { name, settings, region: placeIn(env, { region }).region };
  let chain: Promise<Profile["credentials"]> | undefined;
  return {
    region,
    endpoint,
    addressing: settings?.["s3.addressing_style"],
    ca: () => ca_bundle && readBundle(ca_bundle),
    async credentials(transfer: Transfer): Promise<Credentials> {
      chain ??= import("./chain.ts").then(({ credentialChain }) => credentialChain(chosen, env, transfer.ca));
      return (await chain)(transfer);
    },
  };
}
