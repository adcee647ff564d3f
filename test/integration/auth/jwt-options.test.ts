import { jwtAuth } from 'hapi-gatehouse';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { AUDIENCE, createSigner, ISSUER, SECRET } from '../../support/auth';

const base = { issuer: ISSUER, audience: AUDIENCE };
const good = { ...base, secret: SECRET };
const { pem } = createSigner();

// The URLs here are only checked. No server is started, and fetch leads nowhere.
beforeEach(() => void vi.stubGlobal('fetch', vi.fn()));
afterEach(() => void vi.unstubAllGlobals());

test.each<[string, any, RegExp]>([
  ['no options', undefined, /must be an object/],
  ['aud for audience', { issuer: ISSUER, aud: 'notes', secret: SECRET }, /"aud".*Did you mean "audience"/],
  ['jwksUrl for jwksUri', { ...base, jwksUrl: 'x' }, /Did you mean "jwksUri"/],
  ['a misspelt nested option', { ...good, claims: { role: 'r' } }, /Did you mean "claims.roles"/],
  ['an empty audience', { ...good, audience: '' }, /"audience"/],
  ['an empty list of audiences', { ...good, audience: [] }, /"audience"/],
  ['an unset audience in a list', { ...good, audience: ['notes', undefined] }, /"audience"/],
  ['an unset audience', { ...good, audience: undefined }, /"audience"/],
  ['an empty issuer', { ...good, issuer: '' }, /"issuer"/],
  ['an unset issuer', { ...good, issuer: undefined }, /"issuer"/],
  ['an unset key', { ...base, key: undefined }, /"key".*undefined/],
  ['an unset secret', { ...base, secret: undefined }, /"secret".*undefined/],
  ['an unset jwksUri', { ...base, jwksUri: undefined }, /"jwksUri".*undefined/],
  ['an empty key', { ...base, key: '' }, /"key"/],
  ['a secret of 31 bytes', { ...base, secret: '-'.repeat(31) }, /31 bytes/],
  ['both a key and a secret', { ...good, key: pem }, /only one/],
  ['a tolerance as text', { ...good, clockToleranceSeconds: '5' }, /"clockToleranceSeconds"/],
  ['a tolerance in milliseconds', { ...good, clockToleranceSeconds: 5000 }, /"clockToleranceSeconds"/],
  ['the algorithm none', { ...good, algorithms: ['none'] }, /"algorithms"/],
  ['no algorithms', { ...good, algorithms: [] }, /"algorithms"/],
  ['algorithms that the key cannot do', { ...base, key: pem, algorithms: ['RS256'] }, /ES256.*"algorithms"/],
  ['HMAC with remote keys', { ...base, jwksUri: 'https://keys.invalid', algorithms: ['HS256'] }, /HMAC/],
  ['cache: true', { ...good, cache: true }, /"cache"/],
  ['a cache that is too big', { ...good, cache: { max: 10_000_001 } }, /"cache.max".* to 10000000,/],
  ['a time limit of 0', { ...base, jwks: { timeoutMs: 0 } }, /"jwks.timeoutMs"/],
  ['no issuers', [], /empty/],
  ['one issuer twice', [good, { ...good, idPrefix: 'b:' }], /twice/],
  ['two issuers without a prefix', [good, { ...good, issuer: 'b' }], /idPrefix/],
  [
    'two issuers with one prefix',
    [
      { ...good, idPrefix: 'a:' },
      { ...good, issuer: 'b', idPrefix: 'a:' },
    ],
    /idPrefix/,
  ],
])('%s is an error at set-up', (_, options, message) => {
  expect(() => jwtAuth(options)).toThrow(TypeError);
  expect(() => jwtAuth(options)).toThrow(message);
});

test.each([
  'http://login.invalid',
  'http://localhost.invalid',
  'http://127.0.0.1.invalid',
  'http://localhost@login.invalid',
  'https://user:password@login.invalid',
  'ftp://localhost',
  'file:///keys.json',
  'login.invalid',
])('%s is refused as a source of keys', (url) => {
  expect(() => jwtAuth({ ...base, jwksUri: url })).toThrow(/"jwksUri".*HTTPS/);
  expect(() => jwtAuth({ ...base, issuer: url })).toThrow(/"issuer".*HTTPS/);
});

test.each(['https://login.invalid/', 'http://localhost:8080/realms/a', 'http://127.0.0.1:8080', 'http://[::1]:8080'])(
  '%s is accepted as a source of keys, and not fetched at set-up',
  (url) => {
    jwtAuth({ ...base, jwksUri: url });
    jwtAuth({ ...base, issuer: url });
    expect(fetch).not.toHaveBeenCalled();
  },
);
