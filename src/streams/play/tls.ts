import { once } from "node:events";
import { isIP, type Socket } from "node:net";
import {
  connect,
  createSecureContext,
  createServer,
  type SecureContext,
  type SecureContextOptions,
  type SecureVersion,
  type TLSSocket,
} from "node:tls";
import { causeOf, PcapdeckError } from "../../base/errors.js";
import type { Pems } from "./script.js";

export interface TlsSettings extends Pems {
  version?: SecureVersion;
  ciphers?: string;
  sni?: string;
  alpn?: string[];
  ecdhCurve?: string;
  /** The client checks the server's certificate, against `cacert` if there is one. */
  verify?: boolean;
}

export type Wrap = (socket: Socket) => Promise<TLSSocket>;

const HOST_NAME = /^[\w*][\w.-]{0,252}$/;

/** OpenSSL's messages are long, and have the cause in `reason`. */
function reasonOf(error: unknown): string {
  return (error as { reason?: string }).reason ?? causeOf(error).split("\n")[0];
}

const handshakeFailure = (error: unknown): PcapdeckError =>
  new PcapdeckError(`the TLS handshake failed: ${reasonOf(error)}`);

function contextOptions({ version, ciphers, ecdhCurve, cert, key }: TlsSettings): SecureContextOptions {
  if (!cert !== !key) throw new PcapdeckError("a certificate needs its key. Give both --cert and --key");
  // OpenSSL 3 allows the old versions only at its lowest security level.
  const isOld = version === "TLSv1" || version === "TLSv1.1";
  const list = isOld ? `${ciphers ?? "DEFAULT"}:@SECLEVEL=0` : ciphers;
  const options = { minVersion: version, maxVersion: version, ciphers: list, ecdhCurve, cert, key };
  try {
    createSecureContext(options);
  } catch (error) {
    throw new PcapdeckError(
      `cannot set up TLS: ${reasonOf(error)}. Check --cert, --key (PEM, without a passphrase), --cipher and --ecdh-curve`,
    );
  }
  return options;
}

export function clientTls(settings: TlsSettings, host: string): Wrap {
  const options = contextOptions(settings);
  const name = settings.sni ?? host;
  return async (socket) => {
    const secure = connect({
      ...options,
      socket,
      host: name,
      servername: isIP(name) ? undefined : name,
      ALPNProtocols: settings.alpn,
      ca: settings.cacert,
      rejectUnauthorized: settings.verify === true,
    });
    await once(secure, "secureConnect").catch((error) => Promise.reject(handshakeFailure(error)));
    return secure;
  };
}

/** A CA signs for the name that the client asks for. Else `cert` is used, and without that a self-signed one. */
export async function serverTls(settings: TlsSettings): Promise<Wrap> {
  const options = contextOptions(settings);
  const { cacert, cakey, cert, sni = "localhost" } = settings;
  if (cakey ? !cacert : cacert && !cert) throw new PcapdeckError("a CA needs its key. Give both --cacert and --cakey");
  const ca = cacert && cakey ? { cert: cacert, key: cakey } : undefined;
  const issue = ca || !cert ? await (await import("./certificates.js")).createIssuer(ca) : undefined;
  const fallback = cert ? options : { ...options, ...(await issue?.(sni)) };
  const contextFor = async (name: string): Promise<SecureContext> =>
    createSecureContext(issue && HOST_NAME.test(name) ? { ...options, ...(await issue(name)) } : fallback);
  return (socket) =>
    new Promise((resolve, reject) => {
      // It never listens: it only runs the handshake on the socket that it is handed.
      createServer({
        ...fallback,
        ALPNProtocols: settings.alpn,
        SNICallback: (name, done) => void contextFor(name).then((context) => done(null, context), done),
      })
        .on("secureConnection", resolve)
        .on("tlsClientError", (error) => reject(handshakeFailure(error)))
        .emit("connection", socket);
    });
}

export function describeTls(socket: TLSSocket): string {
  const { servername, alpnProtocol } = socket as TLSSocket & { servername?: string | false };
  const facts = [
    socket.getProtocol(),
    socket.getCipher().name,
    servername && `SNI ${servername}`,
    alpnProtocol && `ALPN ${alpnProtocol}`,
  ];
  return facts.filter(Boolean).join(", ");
}
