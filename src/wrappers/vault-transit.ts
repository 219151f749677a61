import { fromAnyBase64, joinBytes, toBase64 } from '../base/bytes.js';
import { SealpackError, usageError } from '../base/errors.js';
import { checkDuration, checkOptionNames } from '../base/option-checks.js';
import { sleep, within } from '../base/timers.js';
import { KEY_LENGTH } from '../crypto/aead.js';
import type { KeyWrapper } from '../keys/key.js';
import { doesNotUnwrap, unwrapRefused } from './refusal.js';

/** Options of `vaultTransit`. */
export interface VaultTransitOptions {
  /** Such as `https://vault.example.com:8200`. */
  address: string;
  /** The token, or a function that returns the current one. */
  token: string | (() => string | Promise<string>);
  /** The name of the Transit key. */
  keyName: string;
  /** Where Transit is mounted. Default `transit`. */
  mount?: string;
  namespace?: string;
  /** Milliseconds for one request. Default 10,000. */
  timeout?: number;
  /** Lets keys and the token travel unencrypted to another machine. Loopback needs no such leave. */
  allowInsecureHttp?: boolean;
}

const STATUS_MEANINGS: Record<number, string> = {
  // A key-value engine takes any request as a secret to keep.
  204: 'the mount is not a Transit engine, and may have stored the request, with a plain key in it. Delete what it has under encrypt/',
  400: 'the request was refused; check the key name',
  403: 'permission denied; check the token and its policy, and that the key exists',
  404: 'no such path; check the mount and the namespace',
  412: 'this node has not caught up with the active one; try again',
  429: 'too many requests',
  500: 'an error in the server, or a proxy cannot reach it',
  503: 'the server is sealed or down for maintenance',
};

/** Vault answers 412 while a node waits for replicated data, and expects the request again. */
const RETRY_DELAYS_MS = [100, 400];

function failure(reason: string, details?: { cause: unknown }): SealpackError {
  return new SealpackError('ERR_KEY_PROVIDER', `Vault failed: ${reason}.`, details);
}

/** fetch hides the reason in its error's cause, which a terminal does not show. */
function whyNoAnswer(error: unknown): string {
  const code: unknown = Object(Object(error).cause).code;
  if (typeof code !== 'string') return 'no answer';
  if (!/CERT|VERIFY/.test(code)) return `no answer (${code})`;
  return `its certificate is not trusted (${code}); for a private CA, set NODE_EXTRA_CA_CERTS`;
}

/** Vault's own words are matched, never repeated: a proxy's answer could quote the request. */
function refusal(status: number, errors: string): SealpackError {
  if (status === 400) {
    if (/too old/i.test(errors)) {
      return unwrapRefused(
        'its version is below the Transit key\'s min_decryption_version. Lower that, run "sealpack keys rewrap", then raise it again',
      );
    }
    if (/too new/i.test(errors)) {
      return unwrapRefused(
        'this Vault lacks the version of the Transit key that wrapped it. Check the key name, and whether Vault was restored from an older backup',
      );
    }
    if (/key derivation/i.test(errors))
      return failure('the Transit key is a derived one; use a key made without derived=true');
    if (/not supported for key type/i.test(errors))
      return failure('this type of Transit key cannot encrypt; use one of type aes256-gcm96');
    if (/cipher|message authentication failed/i.test(errors)) return doesNotUnwrap('Transit key');
  }
  // With an RSA key, Vault reports a wrong ciphertext as an error of its own.
  if (status === 500 && /failed to RSA decrypt/i.test(errors)) return doesNotUnwrap('Transit key');
  if (/X-Vault-Request/i.test(errors))
    return failure(`status ${status}, a proxy on the way drops the X-Vault-Request header`);
  if (status >= 300 && status < 400)
    return failure(`status ${status}, it redirects; use the active node's address`);
  return failure(`status ${status}, ${STATUS_MEANINGS[status] ?? 'an unexpected answer'}`);
}

function transitUrl(
  { address, mount = 'transit', keyName, allowInsecureHttp }: VaultTransitOptions,
  action: string,
): URL {
  const base = URL.canParse(address) ? new URL(address) : undefined;
  if (!base || !/^https?:$/.test(base.protocol) || base.username || base.password) {
    throw usageError('vaultTransit needs an http or https address, without a user name or password.');
  }
  if (
    base.protocol === 'http:' &&
    !allowInsecureHttp &&
    !/^(?:localhost|127\.[\d.]+|\[::1\])$/.test(base.hostname)
  ) {
    throw usageError('vaultTransit would send keys over plain http. Use https, or set allowInsecureHttp.');
  }
  const segments = [...String(mount).split('/').filter(Boolean), action, keyName];
  if (!segments.every((segment) => typeof segment === 'string' && /^\w[\w.@-]*$/.test(segment))) {
    throw usageError('vaultTransit needs a keyName and mount made of letters, digits and . _ @ -');
  }
  // Joined as text: resolved against the base, a path that starts with // would name another host.
  return new URL(`${base.origin}${base.pathname.replace(/\/+$/, '')}/v1/${segments.join('/')}`);
}

/** Wraps keys with the Transit engine of HashiCorp Vault or OpenBao. */
export function vaultTransit(options: VaultTransitOptions): KeyWrapper {
  checkOptionNames(
    options,
    ['address', 'token', 'keyName', 'mount', 'namespace', 'timeout', 'allowInsecureHttp'],
    'vaultTransit',
  );
  const { token, namespace, timeout = 10_000 } = options;
  checkDuration(timeout, 'timeout');
  if (!token) throw usageError('vaultTransit needs a token.');
  const urls = { encrypt: transitUrl(options, 'encrypt'), decrypt: transitUrl(options, 'decrypt') };

  const askForToken = async (): Promise<string> => (typeof token === 'function' ? token() : token);
  function noToken(): never {
    throw failure(`the token function gave no answer in ${timeout} ms`);
  }

  async function post(action: keyof typeof urls, body: object): Promise<Response> {
    const currentToken = String(await within(timeout, askForToken(), noToken)).trim();
    // fetch would quote a bad header value in its error.
    if (!/^[!-~]+$/.test(currentToken))
      throw usageError('The Vault token holds characters that no token has.');
    return fetch(urls[action], {
      method: 'POST',
      headers: {
        'Content-Type': 'application/json',
        // Vault Agent and Vault Proxy can be set to refuse requests without it.
        'X-Vault-Request': 'true',
        'X-Vault-Token': currentToken,
        ...(namespace && { 'X-Vault-Namespace': namespace }),
      },
      body: JSON.stringify(body),
      // A redirect would take the token to a host that nobody configured.
      redirect: 'manual',
      signal: AbortSignal.timeout(Math.ceil(timeout)),
    }).catch((cause: unknown) => {
      throw failure(whyNoAnswer(cause), { cause });
    });
  }

  async function call(action: keyof typeof urls, body: object, field: string): Promise<string> {
    let response = await post(action, body);
    for (const delay of RETRY_DELAYS_MS) {
      if (response.status !== 412) break;
      await response.body?.cancel().catch(() => {});
      await sleep(delay);
      response = await post(action, body);
    }
    const answer = await response.json().catch(() => undefined);
    if (response.ok && typeof answer?.data?.[field] === 'string') return answer.data[field];
    throw refusal(response.status, String(answer?.errors));
  }

  // The id is wrapped along with the key. Unlike associated_data, that works with every type of Transit key.
  return {
    async wrap({ id, secret }) {
      const plaintext = joinBytes([secret, new TextEncoder().encode(id)]);
      const request = { plaintext: toBase64(plaintext) };
      plaintext.fill(0);
      return new TextEncoder().encode(await call('encrypt', request, 'ciphertext'));
    },
    async unwrap(id, wrapped) {
      const plaintext = fromAnyBase64(
        await call('decrypt', { ciphertext: new TextDecoder().decode(wrapped) }, 'plaintext'),
      );
      try {
        if (!plaintext || new TextDecoder().decode(plaintext.subarray(KEY_LENGTH)) !== id)
          throw doesNotUnwrap('Transit key');
        return plaintext.slice(0, KEY_LENGTH);
      } finally {
        plaintext?.fill(0);
      }
    },
  };
}
