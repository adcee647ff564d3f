import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { jwtAuth } from 'hapi-gatehouse';
import { mockRequest, mockResponseFactory, mockToolkit } from 'hapi-gatehouse/testing';
import { expect, test } from 'vitest';
import {
  AUDIENCE,
  bearer,
  freezeClock,
  ISSUER,
  nowSeconds,
  protectWithJwt,
  SECRET,
  signWithSecret,
} from '../../support/auth';

/** A hit gives the very principal that was built before, which is all that shows from outside. */
async function setUp(cache?: unknown) {
  const app = await protectWithJwt({ secret: SECRET, cache });
  const seen = new Set();
  async function isHit(token) {
    await app.accepts(bearer(token));
    const { state } = app.handler.mock.lastCall![1].auth;
    return seen.size === seen.add(state).size;
  }
  return { ...app, isHit };
}

test.each([
  [undefined, true],
  [false, false],
])('with cache: %s, a second request is a hit: %s', async (cache, expected) => {
  const { isHit } = await setUp(cache);
  const token = await signWithSecret();
  expect([await isHit(token), await isHit(token)]).toEqual([false, expected]);
});

test('a cached token is 401 after its exp', async () => {
  const advance = freezeClock();
  const app = await setUp();
  const token = await signWithSecret({ exp: nowSeconds() + 60 });
  await app.isHit(token);
  advance(64_999);
  expect(await app.isHit(token)).toBe(true);
  advance(1);
  expect((await app.refuses(bearer(token))).reason).toMatch(/expired/);
});

test('a token first seen before its nbf is accepted later', async () => {
  const advance = freezeClock();
  const app = await setUp();
  const token = await signWithSecret({ nbf: nowSeconds() + 60 });
  await app.refuses(bearer(token));
  advance(60_000);
  expect(await app.isHit(token)).toBe(false);
});

test.each([
  ['entries', { max: 2 }, ''],
  ['bytes', { maxBytes: 30_000 }, 'x'.repeat(3000)],
])('the limit on %s pushes out the token that was used least recently', async (_, cache, padding) => {
  const { isHit } = await setUp(cache);
  const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((sub) => signWithSecret({ sub, padding })));
  const hits = [];
  for (const token of [a, b, a, c, a, b]) hits.push(await isHit(token));
  expect(hits).toEqual([false, false, true, false, true, false]);
});

test('a token larger than the whole cache passes without entering it', async () => {
  const { isHit } = await setUp({ maxBytes: 100 });
  const token = await signWithSecret();
  expect([await isHit(token), await isHit(token)]).toEqual([false, false]);
});

test('failed tokens take no place', async () => {
  const app = await setUp({ max: 1 });
  const token = await signWithSecret();
  await app.isHit(token);
  for (const claims of [{ exp: 1 }, { nbf: nowSeconds() + 600 }, { aud: 'other' }]) {
    await app.refuses(bearer(await signWithSecret(claims)));
  }
  await app.refuses(bearer(await signWithSecret({}, {}, SECRET.toUpperCase())));
  expect(await app.isHit(token)).toBe(true);
});

test.each([
  ['cookie', (token, padding) => `other=${padding.replaceAll(' ', 'x')}; token=${token}`],
  ['authorization', (token, padding) => `Bearer${padding}${token}`],
])('a cached token does not keep the rest of its %s header in memory', async (header, format) => {
  setFlagsFromString('--expose-gc');
  const heapUsed = () => (runInNewContext('gc')(), process.memoryUsage().heapUsed);
  const auth = jwtAuth({ issuer: ISSUER, audience: AUDIENCE, secret: SECRET, cookie: 'token' });
  async function stateOf(token) {
    const request = mockRequest({ headers: { [header]: format(token, ' '.repeat(100_000)) } });
    return (await auth(request, mockResponseFactory(), mockToolkit('auth'))).state;
  }
  const tokens = await Promise.all(Array.from({ length: 200 }, (_, index) => signWithSecret({ sub: `user-${index}` })));

  const before = heapUsed();
  const first = await stateOf(tokens[0]);
  for (const token of tokens) await stateOf(token);
  expect(heapUsed() - before).toBeLessThan(10_000_000);
  expect(first.id).toBe('user-0');
  expect(await stateOf(tokens[0])).toBe(first);
});
