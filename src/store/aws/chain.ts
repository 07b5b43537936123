// The AWS SDK's sources of credentials, loaded only when the environment has no keys.
import { devNull } from "node:os";
import { rootCertificates } from "node:tls";
import { fromIni } from "@aws-sdk/credential-provider-ini";
import { defaultProvider } from "@aws-sdk/credential-provider-node";
import type { Environment } from "../../common/environment.ts";
import { quote } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, deadline } from "../../common/wait.ts";
import { type Credentials, noCredentials, type Profile } from "./account.ts";

/** The profile in use. */
interface ChosenProfile {
  name: string;
  /** Its lines, unless no file has it. */
  settings?: Record<string, string | undefined>;
  region: string;
}

/** Where credentials are to come from, and what to tell a user if they do not. */
interface CredentialSource {
  label: string;
  hint: string;
  get(): Promise<Credentials>;
}

/** The keys by which a profile says where its credentials are. */
const NAMES_SOURCE = /^(?:aws_access_key_id|role_arn|credential_process|login_session|sso_\w+)$/;

const quiet = (): void => {};

/**
 * The SDK's chain passes over a profile that is missing or fails, and would go on as somebody else, such as the
 * machine's own role. The AWS CLI stops there, and ranks a web identity above a profile that names no role.
 */
function sourceFor(
  { name, settings, region }: ChosenProfile,
  env: Environment,
  ca: string | undefined,
): CredentialSource {
  const init = {
    profile: name,
    ignoreCache: true,
    logger: { debug: quiet, info: quiet, warn: quiet, error: quiet },
    parentClientConfig: { region, profile: name },
    clientConfig: {
      profile: name,
      ...ca && { requestHandler: { httpsAgent: { ca: [...rootCertificates, ca] } } },
    },
  };
  const label = `the AWS profile ${quote(name)}`;
  if (!settings && name !== "default") {
    throw noCredentials(`${label} does not exist`, "Check AWS_PROFILE, and `aws configure list-profiles`.");
  }
  const web = env("AWS_WEB_IDENTITY_TOKEN_FILE") && !settings?.role_arn;
  if (!web && Object.keys(settings ?? {}).some((key) => NAMES_SOURCE.test(key))) {
    return { label, hint: "Check it with `aws sts get-caller-identity`.", get: fromIni(init) };
  }
  return {
    label: web ? "the web identity" : "the search of the environment, the AWS profile and the machine's role",
    hint: web
      ? "Check AWS_WEB_IDENTITY_TOKEN_FILE and AWS_ROLE_ARN."
      : "Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
    get: defaultProvider({ ...init, filepath: devNull, configFilepath: devNull }),
  };
}

/** Gives current credentials, waiting no longer for them than for a stalled transfer. */
export function credentialChain(
  chosen: ChosenProfile,
  env: Environment,
  ca?: string,
): Profile["credentials"] {
  const { label, hint, get } = sourceFor(chosen, env, ca);
  return ({ stallTimeout, signal }) => {
    const found = get().catch((cause) => {
      const said = String(cause?.message || cause?.code || cause).trim().replace(/\s*\n\s*/g, ": ");
      throw noCredentials(`${label} gave none (${said.slice(0, 300)})`, hint, cause);
    }).then((credentials) => {
      // When renewing fails, the SDK hands out the old ones.
      if (!credentials.expiration || credentials.expiration.getTime() > Date.now()) return credentials;
      throw noCredentials(`those from ${label} have expired`, hint);
    });
    const late = (): Error =>
      noCredentials(
        `${label} gave none in ${formatDuration(stallTimeout)}`,
        phrase`${option("stall-timeout")} allows it longer.`,
      );
    return deadline(abortable(found, signal), stallTimeout, late);
  };
}
