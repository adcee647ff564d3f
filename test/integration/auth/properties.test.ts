import fc from 'fast-check';
import { apiKeyAuth, firstOf, jwtAuth } from 'hapi-gatehouse';
import { mockRequest, mockResponseFactory, mockToolkit } from 'hapi-gatehouse/testing';
import { expect, test, vi } from 'vitest';
import {
  AUDIENCE,
  bearer,
  createSigner,
  encodePart,
  freezeClock,
  ISSUER,
  nowSeconds,
  SECRET,
  signWithSecret,
} from '../../support/auth';
import { sessionApp } from '../../support/auth-session';
import { rawRequest } from '../../support/raw';

const seed = 20_240_229;
const base = { issuer: ISSUER, audience: AUDIENCE };
const BASE64URL = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const responses = mockResponseFactory();

/** Asks the authenticator without a server, so that a property can afford thousands of tokens. */
async function ask(auth, token) {
  const result = await auth(mockRequest({ headers: bearer(token) }), responses, mockToolkit('auth'));
  return result.type === 'authenticated' ? result.state : { status: result.statusCode, reason: result.reason };
}

test.each(['HS256', 'RS256', 'PS256', 'ES256', 'EdDSA'])(
  'no change to one character of a cached %s token passes',
  async (alg) => {
    const signer = alg === 'HS256' ? undefined : createSigner(alg);
    const auth = jwtAuth({ ...base, ...(signer ? { key: signer.pem } : { secret: SECRET }) });
    const token = await (signer?.sign() ?? signWithSecret());
    expect((await ask(auth, token)).id).toBe('user-1');

    const last = token.length - 1;
    const edit = fc.tuple(fc.nat(last), fc.constantFrom(0, 1), fc.constantFrom('', ...BASE64URL, ...'.=+/%é'));
    const property = fc.asyncProperty(edit, async ([at, removed, character]) => {
      const changed = token.slice(0, at) + character + token.slice(at + removed);
      fc.pre(changed !== token);
      expect((await ask(auth, changed)).status).toBe(401);
    });
    // The last character has bits that decoding ignores, so every value of it is tried.
    const examples: any = [...BASE64URL].map((character) => [[last, 1, character]]);
    await fc.assert(property, { seed, numRuns: 400, examples });
  },
);

test('no header value gives a 500', async () => {
  const jwt = jwtAuth([
    { ...base, key: createSigner().pem, cookie: 'token' },
    { ...base, issuer: 'second', key: createSigner('EdDSA').pem, idPrefix: 'second:' },
  ]);
  const wrap = (session) => firstOf(session, jwt, apiKeyAuth({ lookup: () => undefined }));
  const app = await sessionApp({ loginUrl: '/login', wrap });

  const byte = fc.integer({ min: 0x20, max: 0xff }).map((code) => String.fromCharCode(code === 0x7f ? 9 : code));
  const text = fc.string({ unit: byte, maxLength: 40 });
  const json = fc.jsonValue({ maxDepth: 2 });
  const mostly = (...values) =>
    fc.oneof({ weight: 4, arbitrary: fc.constantFrom(...values) }, { weight: 1, arbitrary: json });
  const header = fc.record({
    alg: mostly('ES256', 'EdDSA', 'none'),
    typ: mostly('JWT'),
    kid: mostly('a'),
    crit: mostly(undefined),
  });
  const payload = fc.oneof(fc.record({ iss: mostly(ISSUER, 'second') }), json);
  const signature = fc.oneof(fc.uint8Array(), fc.uint8Array({ minLength: 64, maxLength: 64 }));
  const token = fc
    .tuple(header, payload, signature)
    .map(
      ([head, body, bytes]) => `${encodePart(head)}.${encodePart(body)}.${Buffer.from(bytes).toString('base64url')}`,
    );
  const seal = fc.array(text, { minLength: 7, maxLength: 7 }).map((parts) => ['Fe26.2', ...parts].join('*'));
  const value = fc.oneof(text, token, token, seal);
  const after = (...prefixes) => fc.tuple(fc.constantFrom(...prefixes), value).map((parts) => parts.join(''));
  const headers = fc.record(
    {
      authorization: after('Bearer ', 'Bearer ', 'Basic ', ''),
      cookie: after('sid=', 'token=', ''),
      'x-api-key': value,
      accept: after('text/html,', ''),
    },
    { requiredKeys: [] },
  );

  const property = fc.asyncProperty(headers, async (sent) => {
    const { status } = await rawRequest(app.http.getServerInfo().port, '/me', { headers: sent });
    expect([302, 401]).toContain(status);
  });
  await fc.assert(property, { seed, numRuns: 400 });
  expect(app.handler).not.toHaveBeenCalled();
  expect(app.logsAt('error')).toEqual([]);
});

test('the cache changes no answer, whatever the tokens and the moves of the clock', async () => {
  const advance = freezeClock();
  const start = nowSeconds();
  const tokens = await Promise.all([
    signWithSecret({ sub: 'a', exp: start + 10 }),
    signWithSecret({ sub: 'a', exp: start + 60, scope: 'write' }),
    signWithSecret({ sub: 'b', nbf: start + 20, exp: start + 40 }),
    signWithSecret({ sub: 'c', iat: start + 8 }),
    signWithSecret({ sub: 'd', aud: 'other' }),
    signWithSecret({ sub: 'e' }, {}, SECRET.toUpperCase()),
  ]);
  // One token's claims under the signature of another, which may be cached.
  tokens.push(tokens[3].replace(/[^.]+$/, tokens[1].split('.')[2]));

  const step = fc.tuple(fc.integer({ min: -15_000, max: 25_000 }), fc.constantFrom(...tokens));
  const outcomes = new Set();
  const property = fc.asyncProperty(fc.array(step, { maxLength: 30, size: 'max' }), async (steps) => {
    vi.setSystemTime(start * 1000);
    const [plain, ...cached] = [false as const, {}, { max: 2 }].map((cache) =>
      jwtAuth({ ...base, secret: SECRET, cache }),
    );
    for (const [moveMs, token] of steps) {
      advance(moveMs);
      const expected = await ask(plain, token);
      outcomes.add(expected.id ?? expected.status);
      for (const auth of cached) expect(await ask(auth, token)).toEqual(expected);
    }
  });
  await fc.assert(property, { seed, numRuns: 100 });
  expect(outcomes).toEqual(new Set(['a', 'b', 'c', 401]));
});
