import type { Environment } from "../../common/environment.ts";
import { BridgeError } from "../../common/errors.ts";
import type { Text } from "../../common/phrase.ts";
import type { Transfer } from "../store.ts";

/** Where buckets are. */
export interface S3Place {
  /** The region that requests are signed for. */
  region: string;
  /** The URL of a server other than Amazon's. */
  endpoint?: string;
  /** The profile's `addressing_style`: `virtual` puts a bucket in the host name, and `path` after it. */
  addressing?: string;
}

/** The place that the `AWS_*` variables name, or else a profile. */
export function placeIn(env: Environment, profile: Partial<S3Place> = {}): S3Place {
  return {
    region: env("AWS_REGION") ?? env("AWS_DEFAULT_REGION") ?? profile.region ?? "us-east-1",
    endpoint: env("AWS_ENDPOINT_URL_S3") ?? env("AWS_ENDPOINT_URL") ?? profile.endpoint,
    addressing: profile.addressing,
  };
}

/** What requests are signed with. */
export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  /** Temporary credentials have one. */
  sessionToken?: string;
  /** When they end, if that is known. */
  expiration?: Date;
}

/** What the machine's AWS configuration adds to the environment. */
export interface Profile extends Partial<S3Place> {
  /** Gives the PEM certificates in its `ca_bundle`. */
  ca(): string | undefined;
  /** Finds credentials, and renews those that are about to expire. */
  credentials(transfer: Transfer): Promise<Credentials>;
}

/** Where S3's settings come from. */
export interface AwsSettings extends Transfer {
  /** Reads the `AWS_*` variables. */
  env: Environment;
  /** Gives the PEM certificates in `AWS_CA_BUNDLE`, which stand in for `ca` with S3. */
  awsCa?(): string | undefined;
  /** True if `ca` is only the broker's authority, which gives way to one that is set for AWS. Default: false. */
  caIsBrokers?: boolean;
  /** Reads the AWS profile. The library has none, as it uses only what it is given. */
  awsProfile?(): Promise<Profile>;
}

/** Where S3 is, and who calls it. */
export interface Account {
  place: S3Place;
  /** The settings of transfers, with the authorities that S3's certificate may have. */
  transfer: Transfer;
  /** The current credentials. None are looked for before the first call. */
  credentials(transfer: Transfer): Promise<Credentials>;
}

/** The error for having nothing to sign with. */
export function noCredentials(why: string, hint: Text, cause?: unknown): BridgeError {
  return new BridgeError("store", `there are no credentials for S3: ${why}`, { hint, cause });
}

function keysIn(env: Environment): Credentials | undefined {
  const accessKeyId = env("AWS_ACCESS_KEY_ID");
  const secretAccessKey = env("AWS_SECRET_ACCESS_KEY");
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (!accessKeyId || !secretAccessKey) {
    throw noCredentials(
      "only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set",
      "Set both, or neither.",
    );
  }
  const sessionToken = env("AWS_SESSION_TOKEN");
  const ends = sessionToken ? Date.parse(env("AWS_CREDENTIAL_EXPIRATION") ?? "") : NaN;
  // A time in the past is left over from older keys, or else S3 will say so.
  return {
    accessKeyId,
    secretAccessKey,
    sessionToken,
    expiration: ends > Date.now() ? new Date(ends) : undefined,
  };
}

/** Settles the account as the AWS CLI does: the environment comes before the profile. */
export async function openAccount(settings: AwsSettings): Promise<Account> {
  const profile = await settings.awsProfile?.();
  const storeCa = settings.caIsBrokers ? undefined : settings.ca;
  return {
    place: placeIn(settings.env, profile),
    transfer: { ...settings, ca: storeCa ?? settings.awsCa?.() ?? profile?.ca() ?? settings.ca },
    async credentials(transfer: Transfer): Promise<Credentials> {
      const found = keysIn(settings.env) ?? await profile?.credentials(transfer);
      if (found) return found;
      throw noCredentials("no keys were given", "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.");
    },
  };
}
