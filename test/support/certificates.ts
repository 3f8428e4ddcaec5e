import { createPrivateKey } from 'node:crypto';
import { generate } from 'selfsigned';

const issue = (name, options) =>
  generate([{ name: 'commonName', value: name }], { keySize: 2048, algorithm: 'sha256', ...options });

/** A new CA, a server certificate for `localhost`, and a client one whose key needs a passphrase. */
export async function makeCertificates() {
  const root = await issue('Test CA', {
    extensions: [
      { name: 'basicConstraints', cA: true, critical: true },
      { name: 'keyUsage', keyCertSign: true, critical: true },
    ],
  });
  const ca = { key: root.private, cert: root.cert };
  const server = await issue('localhost', {
    ca,
    extensions: [{ name: 'subjectAltName', altNames: [{ type: 2, value: 'localhost' }] }],
  });
  const client = await issue('client', { ca, extensions: [{ name: 'extKeyUsage', clientAuth: true }] });
  const passphrase = 'open sesame';
  const key = createPrivateKey(client.private).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-256-cbc',
    passphrase,
  });
  return {
    ca: root.cert,
    server: { cert: server.cert, key: server.private },
    client: { cert: client.cert, key, passphrase },
  };
}
