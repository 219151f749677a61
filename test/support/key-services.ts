// Loopback stand-ins for AWS KMS and Vault Transit. They follow the services' API references for the
// encrypt and decrypt calls, with real AES-GCM behind them.
import { gcm } from '@noble/ciphers/aes.js';
import { createHash, randomBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { listen } from './setup.js';

const cipher = (name, nonce, associated) =>
  gcm(createHash('sha256').update(name).digest(), nonce, Buffer.from(associated));

function seal(name, base64, associated = '') {
  const nonce = randomBytes(12);
  return Buffer.concat([
    nonce,
    cipher(name, nonce, associated).encrypt(Buffer.from(base64, 'base64')),
  ]).toString('base64');
}

function open(name, base64, associated = '') {
  const bytes = Buffer.from(base64, 'base64');
  try {
    return Buffer.from(cipher(name, bytes.subarray(0, 12), associated).decrypt(bytes.subarray(12))).toString(
      'base64',
    );
  } catch {
    return undefined;
  }
}

/** `service.override` replaces the next answers: [status, body, headers], or 'hang'. */
async function serve(answer) {
  const service = { requests: [], override: undefined };
  service.address = await listen(
    createServer(async (request, response) => {
      const body = await json(request);
      service.requests.push({ url: request.url, headers: request.headers, body });
      if (service.override === 'hang') return;
      const [status, reply, headers] = service.override ?? answer(request, body);
      response
        .writeHead(status, { 'content-type': 'application/json', ...headers })
        .end(JSON.stringify(reply));
    }),
  );
  return service;
}

export const kmsStandIn = () =>
  serve(({ headers }, { KeyId, Plaintext, CiphertextBlob, EncryptionContext }) => {
    const fault = (type) => [400, { __type: type, message: type }];
    if (!headers.authorization?.startsWith('AWS4-HMAC-SHA256'))
      return fault('MissingAuthenticationTokenException');
    if (!KeyId?.startsWith('alias/')) return fault('NotFoundException');
    const context = JSON.stringify(EncryptionContext);
    if (headers['x-amz-target'] === 'TrentService.Encrypt')
      return [200, { KeyId, CiphertextBlob: seal(KeyId, Plaintext, context) }];
    const plaintext = open(KeyId, CiphertextBlob, context);
    return plaintext ? [200, { KeyId, Plaintext: plaintext }] : fault('InvalidCiphertextException');
  });

export const VAULT_TOKEN = 'made-up-token';

export const vaultStandIn = () =>
  serve(({ url, headers }, body) => {
    const [, action, name] = /^\/v1\/(?:team\/)?transit\/(encrypt|decrypt)\/([^/]+)$/.exec(url) ?? [];
    if (headers['x-vault-token'] !== VAULT_TOKEN) return [403, { errors: ['permission denied'] }];
    if (!action) return [404, { errors: [] }];
    if (action === 'encrypt')
      return [200, { data: { ciphertext: `vault:v1:${seal(name, body.plaintext)}`, key_version: 1 } }];
    if (!body.ciphertext.startsWith('vault:v1:')) return [400, { errors: ['invalid ciphertext: no prefix'] }];
    const plaintext = open(name, body.ciphertext.slice(9));
    return plaintext
      ? [200, { data: { plaintext } }]
      : [400, { errors: ['cipher: message authentication failed'] }];
  });
