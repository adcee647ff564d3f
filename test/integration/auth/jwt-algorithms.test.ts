import { createSecretKey, sign } from 'node:crypto';
import { expect, test } from 'vitest';
import {
  bearer,
  createSigner,
  encodePart,
  protectWithJwt,
  SECRET,
  signWithSecret,
  validClaims,
} from '../../support/auth';

const rsa = createSigner('RS256');
const ec = createSigner('ES256');
const ed = createSigner('EdDSA');

test.each([
  ...['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'].map((alg) => [alg, rsa]),
  ['ES256', ec],
  ['ES384', createSigner('ES384')],
  ['ES512', createSigner('ES512')],
  ['EdDSA', ed],
  ['Ed25519', ed],
])('%s is accepted, and its signature does not carry over to other claims', async (alg, signer: any) => {
  const app = await protectWithJwt({ key: signer.pem });
  const token = await signer.sign({}, { alg });
  expect((await app.accepts(bearer(token))).id).toBe('user-1');

  const [header, payload, signature] = token.split('.');
  const changed = [header, encodePart(validClaims({ sub: 'admin' })), signature].join('.');
  expect((await app.refuses(bearer(changed))).reason).toMatch(/signature/);
  for (const bad of ['', signature.slice(0, -4), `${signature}AAAA`, 'A'.repeat(signature.length)]) {
    await app.refuses(bearer(`${header}.${payload}.${bad}`));
  }
});

test.each([
  ['HS256', SECRET],
  ['HS384', Buffer.from(SECRET)],
  ['HS512', createSecretKey(Buffer.from(SECRET))],
])('%s is accepted with the secret, and with no other', async (alg, secret) => {
  const app = await protectWithJwt({ secret });
  expect((await app.accepts(bearer(await signWithSecret({}, { alg })))).id).toBe('user-1');
  await app.refuses(bearer(await signWithSecret({}, { alg }, SECRET.toUpperCase())));
});

test.each([
  ['an RSA key', { key: rsa.pem }],
  ['an Ed25519 key', { key: ed.pem }],
  ['a secret', { secret: SECRET }],
])('an unsigned token is 401 with %s', async (_, options) => {
  const app = await protectWithJwt(options);
  for (const alg of ['none', 'None', '', undefined, 'RS256', 'HS256', 'EdDSA']) {
    await app.refuses(bearer(`${encodePart({ alg })}.${encodePart(validClaims())}.`));
  }
  expect(app.handler).not.toHaveBeenCalled();
});

test.each([
  ['RSA', rsa],
  ['EC', ec],
  ['Ed25519', ed],
])('HS256 signed with the public %s key is 401', async (_, { pem }) => {
  const app = await protectWithJwt({ key: pem });
  expect((await app.refuses(bearer(await signWithSecret({}, {}, pem)))).reason).toMatch(/algorithm.*"HS256"/);
});

test('a token cannot name another hash for an EC key', async () => {
  const content = `${encodePart({ alg: 'ES384' })}.${encodePart(validClaims())}`;
  const signature = sign('sha384', Buffer.from(content), { key: ec.privateKey, dsaEncoding: 'ieee-p1363' });
  const app = await protectWithJwt({ key: ec.pem });
  const { reason } = await app.refuses(bearer(`${content}.${signature.toString('base64url')}`));
  expect(reason).toMatch('expected ES256, received "ES384"');
});

test.each([
  ['the option "algorithms"', { key: rsa.pem, algorithms: ['PS256'] }],
  ['the "alg" of a JWK', { key: { ...rsa.jwk, alg: 'PS256' } }],
])('%s narrows what the key allows', async (_, options) => {
  const app = await protectWithJwt(options);
  await app.accepts(bearer(await rsa.sign({}, { alg: 'PS256' })));
  expect((await app.refuses(bearer(await rsa.sign()))).reason).toMatch('expected PS256, received "RS256"');
});

test.each([
  ['EdDSA', 'Ed25519'],
  ['Ed25519', 'EdDSA'],
])('allowing %s allows its other name, %s', async (allowed, alg) => {
  const app = await protectWithJwt({ key: ed.pem, algorithms: [allowed] });
  expect((await app.accepts(bearer(await ed.sign({}, { alg })))).id).toBe('user-1');
});
