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

/** One file may hold both the certificates and the key, so each is picked out by its label. */
const BLOCKS = {
  tlscert: /-----BEGIN CERTIFICATE-----[^]*?-----END CERTIFICATE-----/g,
  tlskey: /-----BEGIN (?:\w+ )?PRIVATE KEY-----[^]*?-----END (?:\w+ )?PRIVATE KEY-----/g,
};

const MAKE_ONE = "Make one with: openssl req -x509 -newkey rsa:2048 -nodes -days 365 -keyout server.key " +
  "-out server.pem -subj /CN=localhost -addext basicConstraints=critical,CA:FALSE " +
  "-addext subjectAltName=DNS:localhost,IP:127.0.0.1";

function readPem<T>(
  flag: keyof typeof BLOCKS,
  path: string,
  parse: (pem: string) => T,
  wanted: string,
): [string, T] {
  const file = phrase`the ${option(flag)} file ${printable(path)}`;
  let pem: string;
  try {
    pem = `${Deno.readTextFileSync(path).match(BLOCKS[flag])?.join("\n") ?? ""}\n`;
  } catch (cause) {
    throw usage(phrase`cannot read ${file}: ${fileProblem(cause)}`);
  }
  try {
    return [pem, parse(pem)];
  } catch {
    throw usage(phrase`${file} does not hold ${wanted}`);
  }
}

/** Throws unless the files hold a certificate that clients take from a server, and that certificate's key. */
export function readCertificate(files: CertificateFiles): Certificate {
  const [cert, parsed] = readPem(
    "tlscert",
    files.cert,
    (pem) => new X509Certificate(pem),
    "a PEM certificate",
  );
  if (parsed.ca || !parsed.subjectAltName) {
    const problem = parsed.ca ? "is an authority's (CA:TRUE)" : "names no host in a subjectAltName";
    throw usage(
      phrase`the certificate in ${option("tlscert")} ${problem}, so clients would refuse it`,
      MAKE_ONE,
    );
  }
  const [key, secret] = readPem("tlskey", files.key, createPrivateKey, "a PEM key without a password");
  if (parsed.checkPrivateKey(secret)) return { cert, key };
  throw usage(phrase`${option("tlskey")} is not the key of the certificate in ${option("tlscert")}`);
}
