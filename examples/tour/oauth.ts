// Stands in for an OAuth 2.0 provider. The JWT is really signed, with a key that is made for each run.
import { type KeyObject, generateKeyPairSync, randomBytes, sign, verify } from 'node:crypto';

const base64url = (json: object): string => Buffer.from(JSON.stringify(json)).toString('base64url');

export function issueTokens() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const claims = { iss: 'https://login.example.com', sub: '42', exp: Math.floor(Date.now() / 1000) + 3600 };
  const signed = `${base64url({ alg: 'RS256', typ: 'JWT' })}.${base64url(claims)}`;
  const response = {
    access_token: `${signed}.${sign('sha256', Buffer.from(signed), privateKey).toString('base64url')}`,
    token_type: 'Bearer',
    expires_in: 3600,
    refresh_token: randomBytes(30).toString('base64url'),
  };
  return { publicKey, response };
}

export function verifyJwt(jwt: string, publicKey: KeyObject): boolean {
  const [header, claims, signature = ''] = jwt.split('.');
  return verify('sha256', Buffer.from(`${header}.${claims}`), publicKey, Buffer.from(signature, 'base64url'));
}
