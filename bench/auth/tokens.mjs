import { randomBytes, sign } from 'node:crypto';
import { promisify } from 'node:util';
import { CACHE_SIZE, generateKeys, unsignedToken } from '../harness/jwt.mjs';

const HEADER = { alg: 'RS256' };
const KEY_BITS = 2048;
/** Sent in a cycle, each of this many tokens has left an LRU cache long before it comes round again. */
const BEYOND_ANY_CACHE = 3 * CACHE_SIZE;

const { publicPem, privateKey } = generateKeys('rsa', { modulusLength: KEY_BITS });
export { publicPem };

export async function signToken(claims) {
  const content = unsignedToken(HEADER, claims);
  const signature = await promisify(sign)('sha256', Buffer.from(content), privateKey);
  return `${content}.${signature.toString('base64url')}`;
}

export function forgeToken(claims) {
  const signature = randomBytes(KEY_BITS / 8);
  // A number above the modulus would be refused without the RSA operation.
  signature[0] &= 0x7f;
  return `${unsignedToken(HEADER, claims)}.${signature.toString('base64url')}`;
}

function many(length, make) {
  return Promise.all(Array.from({ length }, (_, index) => make({ sub: `user-${index}` })));
}

export const LOADS = {
  repeat: { status: 200, createTokens: () => many(1000, signToken) },
  fresh: { status: 200, createTokens: () => many(BEYOND_ANY_CACHE, signToken) },
  forged: { status: 401, createTokens: () => many(BEYOND_ANY_CACHE, forgeToken) },
};
