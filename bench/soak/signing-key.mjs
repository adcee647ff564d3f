import { createPublicKey, randomUUID, sign } from 'node:crypto';
import { generateKeys, unsignedToken } from '../harness/jwt.mjs';

const REGULARS = 1000;

/** An ES256 key, which signs quickly enough to make tokens on demand. */
export function createSigningKey(kid = randomUUID()) {
  const { publicPem, privateKey } = generateKeys('ec', { namedCurve: 'P-256' });
  const regulars = [];

  function signToken(claims) {
    const content = unsignedToken({ alg: 'ES256', kid }, claims);
    const signature = sign('sha256', Buffer.from(content), { key: privateKey, dsaEncoding: 'ieee-p1363' });
    return `${content}.${signature.toString('base64url')}`;
  }

  function caller(id, claims) {
    return { id, token: signToken({ sub: id, ...claims }) };
  }

  return {
    jwk: { ...createPublicKey(publicPem).export({ format: 'jwk' }), kid, alg: 'ES256', use: 'sig' },
    /** A caller whose token has never been sent. */
    newcomer: (claims) => caller(`user-${randomUUID()}`, claims),
    /** One of a fixed set of callers, who each reuse their token. */
    regular() {
      const index = Math.floor(Math.random() * REGULARS);
      return (regulars[index] ??= caller(`user-${index}`));
    },
  };
}
