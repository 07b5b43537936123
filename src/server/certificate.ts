// The certificate of `serve`, checked before either server is given it.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { usage } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { fileProblem, printable } from "../nats/secrets.ts";

/** The paths of a certificate and its key. */
export interface CertificateFiles {
  cert: string;
  key: string;
}

/** Their text, in PEM. */
export interface Certificate {
  cert: string;
  key: string;
}

function readPem<T>(flag: string, path: string, parse: (pem: string) => T, wanted: string): [string, T] {
  const file = phrase`the ${option(flag)} file ${printable(path)}`;
  let pem: string;
  try {
    pem = Deno.readTextFileSync(path);
  } catch (cause) {
    throw usage(phrase`cannot read ${file}: ${fileProblem(cause)}`);
  }
  try {
    return [pem, parse(pem)];
  } catch {
    throw usage(phrase`${file} does not hold ${wanted}`);
  }
}

/** Throws unless the files hold a certificate and that certificate's key. */
export function readCertificate(files: CertificateFiles): Certificate {
  const [cert, parsed] = readPem(
    "tlscert",
    files.cert,
    (pem) => new X509Certificate(pem),
    "a PEM certificate",
  );
  const [key, secret] = readPem("tlskey", files.key, createPrivateKey, "a PEM key without a password");
  if (parsed.checkPrivateKey(secret)) return { cert, key };
  throw usage(phrase`${option("tlskey")} is not the key of the certificate in ${option("tlscert")}`);
}
