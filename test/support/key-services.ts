// Loopback stand-ins for AWS KMS and Vault Transit. They follow the services' API references for the
// encrypt and decrypt calls, with real AES-GCM behind them.
import { gcm } from '@noble/ciphers/aes.js';
import { createHash, randomBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { listen } from './setup.js';

// The SDK would warn that its later releases need a newer Node.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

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

/** `service.override` replaces the next answers: [status, body, headers], or 'hang'. A function may give one. */
async function serve(state, answer) {
  const service = { requests: [], override: undefined, ...state };
  service.address = await listen(
    createServer(async (request, response) => {
      const body = await json(request);
      service.requests.push({ url: request.url, headers: request.headers, body });
      const override =
        typeof service.override === 'function' ? await service.override(request) : service.override;
      if (override === 'hang') return;
      const [status, reply, headers] = override ?? answer(request, body, service);
      response
        .writeHead(status, { 'content-type': 'application/json', ...headers })
        .end(JSON.stringify(reply));
    }),
  );
  return service;
}

/** `service.aliases` points an alias at a key's ARN. Any other alias has a key of its own. */
export const kmsStandIn = () =>
  serve(
    { aliases: {} },
    ({ headers }, { KeyId, Plaintext, CiphertextBlob, EncryptionContext }, { aliases }) => {
      const fault = (type) => [400, { __type: type, message: type }];
      if (!headers.authorization?.startsWith('AWS4-HMAC-SHA256'))
        return fault('MissingAuthenticationTokenException');
      if (!/^(?:alias\/|arn:)/.test(KeyId)) return fault('NotFoundException');
      const name = aliases[KeyId] ?? KeyId;
      // A blob names the key that made it. Six bytes are eight characters of base64.
      const mark = createHash('sha1').update(name).digest('base64').slice(0, 8);
      const context = JSON.stringify(EncryptionContext);
      if (headers['x-amz-target'] === 'TrentService.Encrypt')
        return [200, { KeyId: name, CiphertextBlob: mark + seal(name, Plaintext, context) }];
      if (!CiphertextBlob.startsWith(mark)) return fault('IncorrectKeyException');
      const plaintext = open(name, CiphertextBlob.slice(8), context);
      return plaintext ? [200, { KeyId: name, Plaintext: plaintext }] : fault('InvalidCiphertextException');
    },
  );

export const VAULT_TOKEN = 'made-up-token';

/** It stands behind an agent with `require_request_header`. Raising `service.version` rotates its keys. */
export const vaultStandIn = () =>
  serve(
    { version: 1, minDecryptionVersion: 1 },
    ({ url, headers }, body, { version, minDecryptionVersion }) => {
      const refusal = (status, error) => [status, { errors: [error] }];
      const [, action, name] = /^\/v1\/(?:team\/)?transit\/(encrypt|decrypt)\/([^/]+)$/.exec(url) ?? [];
      if (headers['x-vault-request'] !== 'true') return refusal(412, 'missing "X-Vault-Request" header');
      if (headers['x-vault-token'] !== VAULT_TOKEN) return refusal(403, 'permission denied');
      if (!action) return [404, { errors: [] }];
      if (action === 'encrypt') {
        const ciphertext = `vault:v${version}:${seal(name + version, body.plaintext)}`;
        return [200, { data: { ciphertext, key_version: version } }];
      }
      const [, used, sealed] = /^vault:v(\d+):(.*)/s.exec(body.ciphertext) ?? [];
      if (!used) return refusal(400, 'invalid ciphertext: no prefix');
      if (used > version) return refusal(400, 'invalid ciphertext: version is too new');
      if (used < minDecryptionVersion)
        return refusal(400, 'ciphertext or signature version is disallowed by policy (too old)');
      const plaintext = open(name + used, sealed);
      return plaintext
        ? [200, { data: { plaintext } }]
        : refusal(400, 'cipher: message authentication failed');
    },
  );

/** The variables that send the AWS SDK to a stand-in, and nowhere else. */
export const awsVariables = ({ address }) => ({
  AWS_ENDPOINT_URL: address,
  AWS_REGION: 'eu-west-1',
  AWS_ACCESS_KEY_ID: 'made-up',
  AWS_SECRET_ACCESS_KEY: 'made-up',
  AWS_PROFILE: undefined,
  AWS_EC2_METADATA_DISABLED: 'true',
});
