import { describe, expect, it, vi } from 'vitest';
import { okHandler, OPEN, pass, serverWith } from '../../support/pipeline';
import { testServer } from '../../support/server';

const USER = { id: 'user-1' };
const ANSWERS = {
  authenticated: (request, response, toolkit) => toolkit.authenticated({ state: USER }),
  notHandled: (request, response, toolkit) => toolkit.notHandled(),
  redirected: (request, response, toolkit) => toolkit.redirected({ location: '/login' }),
  'a 401': (request, response) => response.unauthorized(),
  'a redirect response': (request, response) => response.redirected({ headers: { location: '/login' } }),
  'a rejection': () => Promise.reject(new Error('store down')),
  'an unawaited state': (request, response, toolkit) => toolkit.authenticated({ state: Promise.resolve(undefined) }),
};
const KNOWN = { isAuthenticated: true, state: USER };
const ANONYMOUS = { isAuthenticated: false, state: undefined };

describe('what auth returns', () => {
  it.each([
    ['authenticated', undefined, KNOWN],
    ['authenticated', true, KNOWN],
    ['authenticated', 'optional', KNOWN],
    ['authenticated', false, ANONYMOUS],
    ['notHandled', 'optional', ANONYMOUS],
    ['redirected', 'optional', ANONYMOUS],
    ['a 401', false, ANONYMOUS],
    ['a rejection', false, ANONYMOUS],
  ])('%s passes with authRequired: %s', async (answer, authRequired, auth) => {
    const { start, handler } = serverWith({ auth: ANSWERS[answer] }, { route: { authRequired } });
    const reply = await (await start()).get('/thing').expect(200);
    expect(handler.mock.calls[0][1].auth).toEqual(auth);
    expect(reply.headers.location).toBeUndefined();
  });

  it.each([
    ['notHandled', undefined, 401],
    ['notHandled', true, 401],
    ['redirected', true, 302],
    ['a 401', true, 401],
    ['a 401', 'optional', 401],
    ['a redirect response', 'optional', 302],
    ['a rejection', true, 500],
    ['a rejection', 'optional', 500],
    ['an unawaited state', true, 500],
    ['an unawaited state', 'optional', 500],
  ])('%s with authRequired: %s gives %i', async (answer, authRequired, status) => {
    const { start, handler } = serverWith({ auth: ANSWERS[answer] }, { route: { authRequired } });
    const api = await start();
    const reply = await api.get('/thing').expect(status);
    await api.head('/thing').expect(status);
    expect(reply.headers.location).toBe(status === 302 ? '/login' : undefined);
    expect(handler).not.toHaveBeenCalled();
  });

  it('authenticates without a state', async () => {
    const { start, handler } = serverWith({ auth: (request, response, toolkit) => toolkit.authenticated() });
    await (await start()).get('/thing').expect(200);
    expect(handler.mock.calls[0][1].auth).toEqual({ isAuthenticated: true, state: undefined });
  });
});

describe('challenges', () => {
  const auth = (request, response, toolkit) => toolkit.notHandled({ challenges: ['Bearer realm="a"', 'Basic'] });

  it('go on the 401', async () => {
    const { start, handler } = serverWith({ auth });
    await (await start()).get('/thing').expect(401).expect('www-authenticate', 'Bearer realm="a", Basic');
    expect(handler).not.toHaveBeenCalled();
  });

  it('go on a later 401 of an optional route, and not on its 200', async () => {
    const { start, handler } = serverWith({ auth }, { route: { authRequired: 'optional' } });
    const api = await start();
    expect((await api.get('/thing').expect(200)).headers['www-authenticate']).toBeUndefined();
    handler.mockImplementation((context, request, response) => response.unauthorized());
    await api.get('/thing').expect(401).expect('www-authenticate', 'Bearer realm="a", Basic');
  });
});

describe('http.auth', () => {
  it('reports the state, and the headers for calls upstream, which stay off the request and the response', async () => {
    const { http, start, handler } = serverWith({
      auth: (request, response, toolkit) => toolkit.authenticated({ state: USER, requestHeaders: { 'X-Up': 'key' } }),
    });
    const reply = await (await start()).get('/thing').expect(200);
    const request = handler.mock.calls[0][1];

    expect(http.auth.get(request)).toEqual({ status: 'authenticated', state: USER });
    expect(http.auth.isAuthenticated(request)).toBe(true);
    http.auth.getAuthHeaders(request)['x-up'] = 'changed';
    expect(http.auth.getAuthHeaders(request)).toEqual({ 'x-up': 'key' });
    expect([request.headers['x-up'], reply.headers['x-up']]).toEqual([undefined, undefined]);
  });

  it.each([
    ['unauthenticated', true],
    ['unknown', false],
  ])('says %s of an anonymous request when an auth interceptor exists: %s', async (status, hasAuth) => {
    const { http, start } = testServer();
    const handler = okHandler();
    if (hasAuth) http.registerAuth(pass);
    http.createRouter().get({ path: '/', options: OPEN }, handler);
    await (await start()).get('/').expect(200);
    const request = handler.mock.calls[0][1];

    expect(http.auth.get(request)).toEqual({ status, state: undefined });
    expect(http.auth.isAuthenticated(request)).toBe(false);
    expect(http.auth.getAuthHeaders(request)).toBeUndefined();
  });

  it('refuses a request that it did not hand out', () => {
    const { http } = testServer();
    expect(() => http.auth.get({ key: {}, auth: KNOWN })).toThrow(TypeError);
  });
});

it('shows the state to every later stage, and to no earlier one', async () => {
  const [onPreAuth, onPostAuth, guard, onPreResponse] = Array.from({ length: 4 }, () => vi.fn(pass));
  const { start } = serverWith({ onPreAuth, auth: ANSWERS.authenticated, onPostAuth, guard, onPreResponse });
  await (await start()).get('/thing').expect(200);
  const seen = [onPreAuth, onPostAuth, guard, onPreResponse].map(({ mock }) => mock.calls[0][0].auth);
  expect(seen).toEqual([ANONYMOUS, KNOWN, KNOWN, KNOWN]);
});

it('keeps the states of overlapping requests apart', async () => {
  const waiting = [];
  const ids = ['user-1', 'user-2', 'user-3', 'user-4'];
  const { start, handler } = serverWith({
    async auth(request, response, toolkit) {
      await new Promise((resume) => waiting.unshift(resume) === ids.length && waiting.forEach((next) => next()));
      return toolkit.authenticated({ state: request.headers.authorization });
    },
  });
  handler.mockImplementation((context, request, response) => response.ok({ body: request.auth.state }));
  const api = await start();
  const replies = await Promise.all(ids.map((id) => api.get('/thing').set('authorization', id)));
  expect(replies.map(({ text }) => text)).toEqual(ids);
});
