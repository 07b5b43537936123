import { Buffer } from "node:buffer";
import { nkeys } from "@nats-io/nats-core";

const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

function jwt(subject, issuer, nats) {
  const claims = {
    jti: "x",
    iat: 1,
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    name: "t",
    nats: { ...nats, version: 2 },
  };
  const body = `${encode({ typ: "JWT", alg: "ed25519-nkey" })}.${encode(claims)}`;
  return `${body}.${Buffer.from(issuer.sign(Buffer.from(body))).toString("base64url")}`;
}

/** A server config with an operator and one account that has these limits, and a user's credentials for it. */
export function operatorMode(limits) {
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const operator = nkeys.createOperator();
  const system = nkeys.createAccount();
  const account = nkeys.createAccount();
  const user = nkeys.createUser();
  const preload = (
    key,
    own,
  ) => [
    key.getPublicKey(),
    jwt(key, operator, { type: "account", limits: { ...unlimited, conn: -1, ...own } }),
  ];
  return {
    config: {
      operator: jwt(operator, operator, { type: "operator" }),
      system_account: system.getPublicKey(),
      resolver: "MEMORY",
      resolver_preload: Object.fromEntries([preload(system), preload(account, limits)]),
    },
    creds:
      `-----BEGIN NATS USER JWT-----\n${
        jwt(user, account, { type: "user", ...unlimited })
      }\n------END NATS USER JWT------\n\n` +
      `-----BEGIN USER NKEY SEED-----\n${
        new TextDecoder().decode(user.getSeed())
      }\n------END USER NKEY SEED------\n`,
  };
}
