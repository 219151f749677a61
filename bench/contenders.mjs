// Each contender is a `write` and a `read` through a library's public API, with its key set up beforehand.
import { createCipheriv, createDecipheriv, randomBytes, webcrypto } from 'node:crypto';
import { pathToFileURL } from 'node:url';
import v8 from 'node:v8';
import cloak from '@47ng/cloak';
import aws from '@aws-crypto/client-node';
import secureSession from '@fastify/secure-session';
import Iron from '@hapi/iron';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import * as devalue from 'devalue';
import Fastify from 'fastify';
import * as ironWeb from 'iron-webcrypto';
import { CompactEncrypt, compactDecrypt } from 'jose';
import sodium from 'sodium-native';
import { SuperJSON } from 'superjson';
import { sodiumEngine } from '../dist/crypto/sodium.js';
import { folderOf } from './releases.mjs';
import {
  Customer,
  Export,
  Order,
  READ,
  SECRET_FIELDS,
  Session,
  WRITE,
  serializerWith,
} from './workloads.mjs';

const key = new Uint8Array(randomBytes(32));
const password = randomBytes(32).toString('hex');

function through(serializer) {
  return {
    exact: true,
    write: (value) => serializer.serializeSync(value, WRITE),
    read: (record) => serializer.deserializeSync(record, READ),
  };
}
export const sealpack = through(serializerWith());
export const sealpackSodium = through(serializerWith({ engine: sodiumEngine(sodium) }));
export const sealpackXaes = through(serializerWith({ suite: 'xaes-256-gcm' }));

/** An earlier release, on its default engine and on sodium-native. It has a Session class of its own. */
export async function sealpackOf(version) {
  const release = await import(pathToFileURL(`${folderOf(version)}/dist/index.js`));
  const Own = release.defineClass(class {}, { name: 'Session', encrypted: SECRET_FIELDS });
  const keys = new release.Keyring([release.generateKey()]);
  const contender = (options) => ({
    ...through(new release.Serializer({ keys, allow: [Own], ...options })),
    prepare: (value) => (value instanceof Session ? Object.assign(new Own(), value) : value),
  });
  return {
    plain: contender(),
    get sodium() {
      return contender({ engine: sodiumEngine(sodium) });
    },
  };
}

const shared = serializerWith();
export const sealpackAsync = {
  exact: true,
  async: true,
  write: (value) => shared.serialize(value, WRITE),
  read: (record) => shared.deserialize(record, READ),
};

function withGcm(encode, decode, exact = false) {
  return {
    exact,
    write(value) {
      const nonce = randomBytes(12);
      const cipher = createCipheriv('aes-256-gcm', key, nonce);
      return Buffer.concat([nonce, cipher.update(encode(value)), cipher.final(), cipher.getAuthTag()]);
    },
    read(stored) {
      const decipher = createDecipheriv('aes-256-gcm', key, stored.subarray(0, 12)).setAuthTag(
        stored.subarray(-16),
      );
      const plaintext = decipher.update(stored.subarray(12, -16));
      decipher.final();
      return decode(plaintext);
    },
  };
}

export const jsonByHand = withGcm(JSON.stringify, (bytes) => JSON.parse(bytes.toString()));
export const v8WithGcm = withGcm(v8.serialize, v8.deserialize);

const classes = [Export, Order, Customer];
const superjson = new SuperJSON();
for (const type of classes) superjson.registerClass(type);
const reducers = Object.fromEntries(
  classes.map((type) => [type.name, (value) => value instanceof type && { ...value }]),
);
const revivers = Object.fromEntries(
  classes.map((type) => [type.name, (fields) => Object.assign(new type(), fields)]),
);

export const graphPeers = {
  'superjson + AES-GCM': withGcm(
    (value) => superjson.stringify(value),
    (bytes) => superjson.parse(bytes.toString()),
  ),
  'devalue + AES-GCM': withGcm(
    (value) => devalue.stringify(value, reducers),
    (bytes) => devalue.parse(bytes.toString(), revivers),
    true,
  ),
};

const fastify = await Fastify().register(secureSession, { key: Buffer.from(key) });
const cloakKey = cloak.parseKeySync(cloak.generateKey());
const joseKey = await webcrypto.subtle.importKey('raw', key, 'AES-GCM', false, ['encrypt', 'decrypt']);
const awsClient = aws.buildClient(aws.CommitmentPolicy.REQUIRE_ENCRYPT_REQUIRE_DECRYPT);
const awsKeyring = new aws.RawAesKeyringNode({
  keyName: 'k',
  keyNamespace: 'n',
  unencryptedMasterKey: key.slice(),
  wrappingSuite: aws.RawAesWrappingSuiteIdentifier.AES256_GCM_IV12_TAG16_NO_PADDING,
});
const ironWebOptions = { ...ironWeb.defaults, encode: JSON.stringify };

function mapSecrets(value, change) {
  const copy = { ...value };
  for (const name of SECRET_FIELDS) copy[name] = change(copy[name], cloakKey);
  return copy;
}

export const sessionPeers = {
  '@fastify/secure-session': {
    write: (value) => fastify.encodeSecureSession(fastify.createSecureSession({ ...value })),
    read: (stored) => fastify.decodeSecureSession(stored),
    unwrap: (session) => session.data(),
  },
  'JSON + node:crypto by hand': jsonByHand,
  '@47ng/cloak': {
    write: (value) => JSON.stringify(mapSecrets(value, cloak.encryptStringSync)),
    read: (stored) => mapSecrets(JSON.parse(stored), cloak.decryptStringSync),
  },
  jose: {
    async: true,
    write: (value) =>
      new CompactEncrypt(Buffer.from(JSON.stringify(value)))
        .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
        .encrypt(joseKey),
    read: async (stored) =>
      JSON.parse(new TextDecoder().decode((await compactDecrypt(stored, joseKey)).plaintext)),
  },
  '@hapi/iron': {
    async: true,
    write: (value) => Iron.seal(value, password, Iron.defaults),
    read: (stored) => Iron.unseal(stored, password, Iron.defaults),
  },
  'iron-webcrypto': {
    async: true,
    write: (value) => ironWeb.seal(value, password, ironWebOptions),
    read: (stored) => ironWeb.unseal(stored, password, ironWebOptions),
  },
  'AWS Encryption SDK': {
    async: true,
    write: async (value) => (await awsClient.encrypt(awsKeyring, JSON.stringify(value))).result,
    read: async (stored) => JSON.parse((await awsClient.decrypt(awsKeyring, stored)).plaintext.toString()),
  },
};

export const plainJson = { write: JSON.stringify, read: JSON.parse };

/** The two cipher calls of a round trip and nothing else, on as many bytes as the session's record has. */
export function nobleAlone(session) {
  const secretLength = SECRET_FIELDS.reduce((sum, name) => sum + session[name].length, 0);
  const record = sealpack.write(session);
  const sealed = new Uint8Array(secretLength + 16);
  const [plaintext, associated] = [sealed.subarray(0, -16), record.subarray(sealed.length)];
  const nonce = randomBytes(24);
  return {
    write: () => (xchacha20poly1305(key, nonce, associated).encrypt(plaintext, sealed), record),
    read: () => xchacha20poly1305(key, nonce, associated).decrypt(sealed, plaintext),
    unwrap: () => session,
  };
}
