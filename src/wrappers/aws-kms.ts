import type * as Kms from '@aws-sdk/client-kms';
import { SealpackError, usageError } from '../base/errors.js';
import { checkDuration, checkMethods, checkOptionNames } from '../base/option-checks.js';
import { within } from '../base/timers.js';
import type { KeyWrapper } from '../keys/key.js';
import { doesNotUnwrap, unwrapRefused } from './refusal.js';

/** Options of `awsKms`. */
export interface AwsKmsOptions {
  /** A `KMSClient` of `@aws-sdk/client-kms`. Region, credentials and retries are set there. */
  client: { send(command: never): unknown };
  /** Id, ARN or alias of a symmetric KMS key. */
  keyId: string;
  /** Milliseconds for one call, with the client's retries. The SDK alone would wait for ever. Default 10,000. */
  timeout?: number;
}

type Request = (sdk: typeof Kms, settings: { abortSignal: AbortSignal }) => Promise<Uint8Array | undefined>;

const OTHER_KMS_KEY =
  'another KMS key wrapped it. If an alias was pointed elsewhere, name the former key by its ARN, and move on with "sealpack keys rewrap"';

/** Wraps keys with AWS KMS. The encryption context `sealpack:key-id` binds each to its id. */
export function awsKms(options: AwsKmsOptions): KeyWrapper {
  checkOptionNames(options, ['client', 'keyId', 'timeout'], 'awsKms');
  checkMethods(options.client, ['send'], 'awsKms needs a KMSClient as client.');
  const { keyId, timeout = 10_000 } = options;
  checkDuration(timeout, 'timeout');
  const client = options.client as Kms.KMSClient;
  if (typeof keyId !== 'string' || !keyId)
    throw usageError('awsKms needs the id, ARN or alias of a KMS key as keyId.');

  async function call(request: Request): Promise<Uint8Array> {
    const controller = new AbortController();
    // The signal ends the request. It does not end a wait for credentials.
    function giveUp(): never {
      controller.abort();
      throw new SealpackError('ERR_KEY_PROVIDER', `AWS KMS gave no answer in ${timeout} ms.`);
    }
    try {
      const sdk = await import('@aws-sdk/client-kms');
      const bytes = await within(timeout, request(sdk, { abortSignal: controller.signal }), giveUp);
      if (!bytes) throw new Error('The answer holds no key.');
      const copy = new Uint8Array(bytes);
      // The SDK decodes into Node's shared Buffer pool.
      bytes.fill(0);
      return copy;
    } catch (cause) {
      if (controller.signal.aborted) throw cause;
      const { name } = cause as Error;
      if (name === 'InvalidCiphertextException') throw doesNotUnwrap('KMS key');
      if (name === 'IncorrectKeyException') throw unwrapRefused(OTHER_KMS_KEY);
      throw new SealpackError('ERR_KEY_PROVIDER', `AWS KMS failed with ${name}.`, { cause });
    }
  }

  // KeyId is given on decrypt too. Otherwise KMS would use whichever key a planted blob names.
  const binding = (id: string): Pick<Kms.EncryptRequest, 'KeyId' | 'EncryptionContext'> => ({
    KeyId: keyId,
    EncryptionContext: { 'sealpack:key-id': id },
  });
  return {
    wrap: ({ id, secret }) =>
      call(
        async (sdk, settings) =>
          (await client.send(new sdk.EncryptCommand({ ...binding(id), Plaintext: secret }), settings))
            .CiphertextBlob,
      ),
    unwrap: (id, wrapped) =>
      call(
        async (sdk, settings) =>
          (await client.send(new sdk.DecryptCommand({ ...binding(id), CiphertextBlob: wrapped }), settings))
            .Plaintext,
      ),
  };
}
