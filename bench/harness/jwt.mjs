import { createPrivateKey, generateKeyPairSync, randomUUID } from 'node:crypto';

export const ISSUER = 'https://login.example.com/';
export const AUDIENCE = 'notes';
/** The size of every token cache under test. It is the default of `jwtAuth`. */
export const CACHE_SIZE = 10_000;

/** Goes through PEM, since exporting a generated key later can deadlock some Node versions. */
export function generateKeys(type, options) {
  const { publicKey, privateKey } = generateKeyPairSync(type, {
    ...options,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  return { publicPem: publicKey, privateKey: createPrivateKey(privateKey) };
}

/** The part of a token that is signed. No two are alike. */
export function unsignedToken(header, claims) {
  const iat = Math.floor(Date.now() / 1000);
  const defaults = { iss: ISSUER, aud: AUDIENCE, scope: 'notes:read', jti: randomUUID(), iat, exp: iat + 86_400 };
  return [
    { ...header, typ: 'JWT' },
    { ...defaults, ...claims },
  ]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
}
