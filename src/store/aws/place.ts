import type { Environment } from "../../common/environment.ts";

/** Where buckets are. */
export interface Place {
  /** The region that requests are signed for. */
  region: string;
  /** The URL of a server other than Amazon's. */
  endpoint?: string;
  /** The profile's `addressing_style`: `virtual` puts a bucket in the host name, and `path` after it. */
  addressing?: string;
}

/** The place that the `AWS_*` variables name, or else a profile. */
export function placeIn(env: Environment, profile: Partial<Place> = {}): Place {
  return {
    region: env("AWS_REGION") ?? env("AWS_DEFAULT_REGION") ?? profile.region ?? "us-east-1",
    endpoint: env("AWS_ENDPOINT_URL_S3") ?? env("AWS_ENDPOINT_URL") ?? profile.endpoint,
    addressing: profile.addressing,
  };
}
