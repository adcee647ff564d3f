import { apiKeyAuth, defineAuthenticator, firstOf, generateApiKey, jwtAuth } from 'hapi-gatehouse';
import { describe, expect, test, vi } from 'vitest';
import { AUDIENCE, bearer, INVALID_TOKEN, ISSUER, protect, SECRET, signWithSecret } from '../../support/auth';
import { CLEARED, sessionApp, setCookies } from '../../support/auth-session';
import { testServer } from '../../support/server';

const token = await signWithSecret();
const { key, hash } = generateApiKey();
const jwt = () => jwtAuth({ issuer: ISSUER, audience: AUDIENCE, secret: SECRET });
const keys = () => apiKeyAuth({ lookup: async (sha256) => (sha256 === hash ? { id: 'service-1' } : undefined) });

describe('firstOf', () => {
  const setUp = (options = {}) =>
    sessionApp({ loginUrl: '/login', wrap: (session) => firstOf(session, jwt(), keys()), ...options });

  test('the first member that finds its credential decides', async () => {
    const app = await setUp();
    const schemeOf = async (headers) => (await app.accepts(headers)).scheme;
    expect(await schemeOf({ 'x-api-key': key })).toBe('apiKey');
    expect(await schemeOf({ 'x-api-key': 'wrong', ...bearer(token) })).toBe('jwt');
    expect(await schemeOf({ 'x-api-key': key, ...bearer(token), ...(await app.signIn()) })).toBe('session');
    expect(JSON.stringify(app.handler.mock.lastCall![1].headers)).not.toMatch(/x-api-key|authorization|sid=/);
  });

  test.each(['/me', '/optional'])('a bad credential is not retried on %s', async (path) => {
    const response = await (await setUp()).refuses({ ...bearer('bad'), 'x-api-key': key }, 401, path);
    expect(response.headers['www-authenticate']).toBe(INVALID_TOKEN);
  });

  test('with no credential, the challenges are joined, each once', async () => {
    const app = await protect(firstOf(jwt(), firstOf(keys(), jwt())));
    expect((await app.refuses()).headers['www-authenticate']).toBe('Bearer realm="api", ApiKey realm="api"');
    expect(await app.accepts({}, '/optional')).toEqual({});
  });

  test('a login redirect waits until no later member has found a credential', async () => {
    const app = await setUp({ server: testServer({ basePath: '/base' }) });
    expect((await app.get({ accept: 'text/html', ...bearer(token) }).expect(200)).headers).not.toHaveProperty(
      'location',
    );
    expect((await app.refuses({ accept: 'text/html' }, 302)).headers.location).toBe('/base/login?next=%2Fbase%2Fme');
  });

  test('a stale session is cleared while a later member lets the request in', async () => {
    const response = await (await setUp()).get({ cookie: 'sid=stale', ...bearer(token) }).expect(200);
    expect(setCookies(response)).toEqual([expect.stringMatching(CLEARED)]);
  });

  test('the cross-site check follows the member that decided', async () => {
    const app = await setUp();
    const post = (headers) => app.client.post('/me').set({ 'sec-fetch-site': 'cross-site', ...headers });
    await post({ ...(await app.signIn()), ...bearer('unread') }).expect(403);
    expect(app.handler).not.toHaveBeenCalled();
    await post({ 'x-api-key': key }).expect(200);
  });

  test('the response headers of a member that declined are kept', async () => {
    const declines = (_request, _response, toolkit) =>
      toolkit.notHandled({ responseHeaders: { 'set-cookie': 'old=' } });
    const app = await protect(firstOf(declines, jwt()));
    expect(setCookies(await app.get(bearer(token)).expect(200))).toEqual(['old=']);
    expect(setCookies(await app.refuses())).toEqual(['old=']);
  });

  test.each<[string, any, number]>([
    ['an outage', apiKeyAuth({ lookup: () => Promise.reject(new Error('down')) }), 503],
    ['a rejection', () => Promise.reject(new Error('bug')), 500],
    ['no result', () => undefined, 500],
    ['a look-alike result', () => ({ type: 'notHandled', challenges: [] }), 500],
  ])('%s in a member ends the request', async (_, member, status) => {
    const later = vi.fn(jwt());
    const app = await protect(firstOf(member, later));
    await app.refuses({ 'x-api-key': key, ...bearer(token) }, status);
    expect(later).not.toHaveBeenCalled();
  });

  test.each<[any[]]>([[[]], [[undefined]], [[[jwt()]]]])('the arguments %j are an error at set-up', (members) => {
    expect(() => firstOf(...members)).toThrow(/firstOf: the arguments/);
  });
});

describe('defineAuthenticator', () => {
  const meta = { name: 'badge', credentialHeaders: ['X-Badge'], credentialCookies: ['badge'] };
  const badge = (request, response, toolkit) =>
    request.headers['x-badge'] === 'good'
      ? toolkit.authenticated({ state: { cookie: request.headers.cookie } })
      : response.unauthorized({ reason: 'bad badge' });

  test('its credentials are seen by it alone', async () => {
    const server = testServer();
    const seen: any[] = [];
    server.http.registerOnPreAuth((request, _response, toolkit) => (seen.push(request.headers), toolkit.next()));
    const app = await protect(defineAuthenticator(meta, badge), server);
    expect(await app.accepts({ 'x-badge': 'good', cookie: 'badge=1; a=2' })).toEqual({ cookie: 'badge=1; a=2' });
    for (const headers of [seen[0], app.handler.mock.calls[0][1].headers]) {
      expect([headers['x-badge'], headers.cookie]).toEqual([undefined, 'a=2']);
    }
  });

  test('its name is in the log of a refusal', async () => {
    const app = await protect(defineAuthenticator(meta, badge));
    await app.refuses();
    expect(app.logs.at(-1)?.fields).toMatchObject({ stage: 'auth', name: 'badge', reason: 'bad badge' });
  });

  test('setup runs once, at registration, inside firstOf too', async () => {
    const setup = vi.fn(({ logger, basePath }) => logger.info({}, basePath.serverBasePath));
    const auth = firstOf(jwt(), defineAuthenticator({ ...meta, setup }, badge));
    expect(setup).not.toHaveBeenCalled();
    const app = await protect(auth, testServer({ basePath: '/base' }));
    await app.accepts({ 'x-badge': 'good' });
    expect(app.logs.filter(({ message }) => message === '/base')).toHaveLength(1);
  });

  test.each([
    ['alone', (auth) => auth],
    ['inside firstOf', (auth) => firstOf(jwt(), auth)],
  ])('an async setup is an error at registration, %s', (_, wrap) => {
    const auth = wrap(defineAuthenticator({ ...meta, setup: () => Promise.reject(new Error('late')) }, badge));
    const register = () => testServer().http.registerAuth(auth);
    expect(register).toThrow(TypeError);
    expect(register).toThrow('The "setup" of the authenticator "badge" must be synchronous');
  });

  test('a wrapper that passes meta on keeps the credential hidden', async () => {
    const inner = keys();
    const wrapper = defineAuthenticator(inner.meta, async (request, response, toolkit) =>
      inner(request, response, toolkit),
    );
    const app = await protect(wrapper);
    await app.accepts({ 'x-api-key': key });
    expect(wrapper.meta).toBe(inner.meta);
    expect(app.handler.mock.calls[0][1].headers).not.toHaveProperty('x-api-key');
  });

  test.each<[any, any, RegExp]>([
    [{}, badge, /"name"/],
    [{ name: 'a', credentialHeader: ['x'] }, badge, /Did you mean "credentialHeaders"/],
    [{ name: 'a', credentialCookies: 'x' }, badge, /"credentialCookies"/],
    [meta, undefined, /the interceptor/],
  ])('bad arguments are an error at set-up (%#)', (given, interceptor, message) => {
    expect(() => defineAuthenticator(given, interceptor)).toThrow(message);
  });
});
