import { jwtAuth, requireScopes } from 'hapi-gatehouse';
import { describe, expect, test, vi } from 'vitest';
import {
  AUDIENCE,
  bearer,
  INVALID_TOKEN,
  ISSUER,
  nowSeconds,
  protect,
  protectWithJwt,
  SECRET,
  signWithSecret,
} from '../../support/auth';
import { testServer } from '../../support/server';

const token = await signWithSecret();
const otherToken = await signWithSecret({ sub: 'user-2' });
const expired = await signWithSecret({ exp: nowSeconds() - 60 });
const serve = (options = {}) => protectWithJwt({ secret: SECRET, cookie: 'token', ...options });

describe('the Authorization header', () => {
  test.each(['Bearer ', 'bearer ', 'BEARER ', 'Bearer  ', 'Bearer\t'])(
    '%j before a token is accepted',
    async (scheme) => {
      const app = await serve();
      expect(await app.accepts({ authorization: scheme + token })).toMatchObject({ id: 'user-1', scheme: 'jwt' });
    },
  );

  test.each([
    ['no header', {}],
    ['an empty header', { authorization: '' }],
    ['another scheme', { authorization: 'Basic dXNlcjpwYXNz' }],
    ['a token without a scheme', { authorization: token }],
    ['a token joined to the scheme', { authorization: `Bearer${token}` }],
    ['an empty cookie', { cookie: 'token=' }],
    ['a cookie with a similar name', { cookie: `my-token=${token}; token2=${token}` }],
  ])('%s is no credential: a challenge without an error', async (_, headers) => {
    const app = await serve();
    expect((await app.refuses(headers)).headers['www-authenticate']).toBe('Bearer realm="api"');
    expect(await app.accepts(headers, '/optional')).toEqual({});
  });

  test.each([
    ['nothing', ''],
    ['"undefined"', 'undefined'],
    ['the scheme again', `Bearer ${token}`],
    ['two tokens', `${token} ${token}`],
    ['a quoted token', `"${token}"`],
    ['a padded token', `${token}=`],
    ['five parts, as in an encrypted token', `${token}.a.b`],
    ['an expired token', expired],
  ])('Bearer and %s is a bad credential, on an optional route too', async (_, value) => {
    const app = await serve();
    for (const path of ['/me', '/optional']) {
      const response = await app.refuses(bearer(value), 401, path);
      expect(response.headers['www-authenticate']).toBe(INVALID_TOKEN);
      expect(response.body).toEqual({ statusCode: 401, error: 'Unauthorized', message: 'Unauthorized' });
    }
  });

  test.each([expired, 'garbage'])('a bad token is not looked at where auth is off (%#)', async (value) => {
    const app = await serve();
    expect(await app.accepts(bearer(value), '/open')).toEqual({});
  });

  test('a token in the query is not read', async () => {
    const app = await serve();
    expect((await app.refuses({}, 401, `/me?access_token=${token}&token=${token}`)).reason).toBe('no credential');
  });
});

describe('a token in a cookie', () => {
  test.each([
    ['alone', { cookie: `token=${token}` }],
    ['in quotes', { cookie: `token="${token}"` }],
    ['twice, identical', { cookie: `token=${token}; token=${token}` }],
    ['beside Basic credentials', { cookie: `token=${token}`, authorization: 'Basic dXNlcjpwYXNz' }],
    ['after malformed cookies', { cookie: `prefs={"a":0}; x=foo bar;; token=${token}` }],
    ['before malformed cookies', { cookie: `token=${token};flag; =1; q="open; p=%E0%A4%A` }],
  ])('is accepted %s', async (_, headers) => {
    expect((await (await serve()).accepts(headers)).id).toBe('user-1');
  });

  test('malformed cookies beside a bearer token change nothing', async () => {
    const app = await serve();
    expect((await app.accepts({ ...bearer(token), cookie: 'prefs={"a":0}; x=foo bar;;' })).id).toBe('user-1');
  });

  test('yields to a bearer token, even a bad one', async () => {
    const app = await serve();
    expect((await app.accepts({ ...bearer(otherToken), cookie: `token=${token}` })).id).toBe('user-2');
    await app.refuses({ ...bearer(expired), cookie: `token=${token}` });
  });

  test('is refused beside a different one of the same name', async () => {
    const app = await serve();
    expect((await app.refuses({ cookie: `token=${token}; token=${otherToken}` })).reason).toMatch(/several values/);
  });

  test('is not read unless the option names the cookie', async () => {
    const app = await protectWithJwt({ secret: SECRET });
    expect((await app.refuses({ cookie: `token=${token}` })).reason).toBe('no credential');
  });

  test('is subject to the cross-site check, unlike a bearer token', async () => {
    const { client, handler } = await serve();
    const post = (headers) => client.post('/me').set({ 'sec-fetch-site': 'cross-site', ...headers });
    await post({ cookie: `token=${token}` }).expect(403);
    expect(handler).not.toHaveBeenCalled();
    await post(bearer(token)).expect(200);
  });

  test('is hidden from the handler, as is the header', async () => {
    const app = await serve();
    await app.accepts({ ...bearer(token), cookie: `theme=dark; token=${token}` });
    const { headers } = app.handler.mock.calls[0][1];
    expect(headers.cookie).toBe('theme=dark');
    expect(headers).not.toHaveProperty('authorization');
  });
});

test('too few scopes is 403 with insufficient_scope', async () => {
  const server = testServer();
  const handler = vi.fn();
  server.http.createRouter().get({ path: '/write', options: { guards: [requireScopes('write')] } }, handler);
  const app = await protect(jwtAuth({ issuer: ISSUER, audience: AUDIENCE, secret: SECRET }), server);
  const response = await app.refuses(bearer(await signWithSecret({ scope: 'read' })), 403, '/write');
  expect(response.headers['www-authenticate']).toMatch(/^Bearer realm="api", error="insufficient_scope"/);
  expect(handler).not.toHaveBeenCalled();
});
