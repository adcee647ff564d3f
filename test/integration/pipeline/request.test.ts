import { defineAuthenticator } from 'hapi-gatehouse';
import { connect } from 'node:net';
import { once } from 'node:events';
import { format, inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { deferred, okHandler, pass, serverWith, STAGES } from '../../support/pipeline';

const SECRETS = {
  authorization: 'Bearer secret-1',
  'proxy-authorization': 'Basic secret-2',
  'x-token': 'secret-3',
  cookie: 'theme=dark; sid=secret-4; sid=secret-5',
};

/** Posts a request with credentials, and gives the request that each stage has kept. */
async function requestsByStage(options = {}) {
  const seen = {};
  const keep =
    (stage) =>
    (...args) => ((seen[stage] = args[0]), pass(...args));
  const { http, start } = serverWith({
    ...Object.fromEntries([...STAGES, 'onPreResponse'].map((stage) => [stage, keep(stage)])),
    auth: defineAuthenticator(
      { name: 'token', credentialHeaders: ['X-Token'], credentialCookies: ['sid'] },
      (request, response, toolkit) => ((seen.auth = request), toolkit.authenticated({ state: { token: 'secret-6' } })),
    ),
  });
  const anything = (value, { ok }) => ok(value);
  http.registerRouteHandlerContext('kept', (context, request) => void (seen.provider = request));
  http.createRouter('/api', { guards: [keep('guard')] }).post(
    {
      path: '/notes/{id}',
      validate: { params: anything, query: anything, body: anything },
      options: { tags: ['notes'], ...options },
    },
    async (context, request, response) => (await context.kept, (seen.handler = request), response.ok()),
  );
  const api = await start();
  const reply = await api.post('/api/notes/a%20b?key=secret-7').set(SECRETS).send({ password: 'secret-8' }).expect(200);
  expect(Object.keys(seen)).toHaveLength(8);
  return { seen, reply, port: http.getServerInfo().port };
}

describe('the request', () => {
  it('describes the same request in every stage', async () => {
    const { seen, reply, port } = await requestsByStage();
    for (const request of Object.values(seen)) {
      const { id, method, ip, route, rawParams, url, originalUrl, socket } = request;
      expect({ id, method, ip, route, rawParams }).toEqual({
        id: reply.headers['x-request-id'],
        method: 'post',
        ip: '127.0.0.1',
        route: { path: '/api/notes/{id}', method: 'post', options: { authRequired: true, tags: ['notes'] } },
        rawParams: { id: 'a b' },
      });
      expect(url.href).toBe(`http://127.0.0.1:${port}/api/notes/a%20b?key=secret-7`);
      expect(originalUrl.href).toBe(url.href);
      expect([socket.authorized, socket.getPeerCertificate()]).toEqual([false, null]);
      expect(request.key).toBe(seen.handler.key);
    }
  });

  it('has a key and an id of its own', async () => {
    const { start, handler } = serverWith({});
    const api = await start();
    await api.get('/thing').expect(200);
    await api.get('/thing').expect(200);
    const [first, second] = handler.mock.calls.map(([, request]) => request);
    expect(first.key).not.toBe(second.key);
    expect(first.id).not.toBe(second.id);
  });

  it('is frozen, with all that it shares', async () => {
    for (const request of Object.values((await requestsByStage()).seen)) {
      const { key, headers, auth, route, rawParams, socket } = request;
      const parts = [request, key, headers, auth, route, route.options, route.options.tags, rawParams, socket];
      expect(parts.filter((part) => !Object.isFrozen(part))).toEqual([]);
      expect(() => (request.auth = { isAuthenticated: true })).toThrow(TypeError);
    }
  });

  it('lets nobody reroute it by changing its URL', async () => {
    const { start, handler } = serverWith({
      onPreAuth(request, response, toolkit) {
        request.url.pathname = request.originalUrl.pathname = '/other';
        request.url.searchParams.set('a', '2');
        return toolkit.next();
      },
    });
    await (await start()).get('/thing?a=1').expect(200);
    const { url, originalUrl } = handler.mock.calls[0][1];
    expect([url.pathname, url.search, originalUrl.pathname]).toEqual(['/thing', '?a=1', '/thing']);
  });

  it('shows params, query and body to the handler alone', async () => {
    const { handler, ...others } = (await requestsByStage()).seen;
    const input = ({ params, query, body }) => [params, query, body];
    expect(input(handler)).toEqual([{ id: 'a b' }, { key: 'secret-7' }, { password: 'secret-8' }]);
    for (const request of Object.values(others)) expect(input(request)).toEqual([{}, {}, {}]);
  });
});

describe('credentials', () => {
  it.each([
    [false, ['auth']],
    [true, ['auth', 'handler']],
  ])('with exposeCredentials: %s are seen by %j alone', async (exposeCredentials, readers) => {
    for (const [stage, { headers }] of Object.entries((await requestsByStage({ exposeCredentials })).seen)) {
      if (readers.includes(stage)) {
        expect(headers, stage).toMatchObject(SECRETS);
      } else {
        expect(JSON.stringify(headers), stage).not.toContain('secret');
        expect(headers.cookie, stage).toBe('theme=dark');
      }
    }
  });

  it('stay hidden on a route where auth does not run', async () => {
    const auth = defineAuthenticator({ name: 'cookie', credentialCookies: ['sid'] }, pass);
    const { start, handler } = serverWith({ auth }, { route: { authRequired: false } });
    await (await start()).get('/thing').set({ authorization: 'secret', cookie: 'sid=secret' }).expect(200);
    expect(handler.mock.calls[0][1].headers).not.toHaveProperty('authorization');
    expect(handler.mock.calls[0][1].headers).not.toHaveProperty('cookie');
  });

  it('never show when a request is printed, and nor do cookies, the query or the body', async () => {
    for (const request of Object.values((await requestsByStage({ exposeCredentials: true })).seen)) {
      const printed = [
        JSON.stringify(request),
        format(request),
        format('%o', { request }),
        inspect(request, { depth: null, showHidden: true, customInspect: false }),
      ];
      expect(printed.join()).not.toMatch(/secret|dark/);
      expect(printed[0]).toContain(request.id);
    }
  });
});

describe('request.signal', () => {
  it('stays calm after a complete response', async () => {
    const { http, start, handler } = serverWith({ onPreAuth: (...args) => args[0].signal && pass(...args) });
    const ended = new Promise((resolve) => http.onDecision(resolve));
    await (await start()).post('/thing').send({ a: 1 }).expect(200);
    await ended;
    expect(handler.mock.calls[0][1].signal.aborted).toBe(false);
  });

  it('aborts when the client leaves during an interceptor, and the handler does not run', async () => {
    const entered = deferred();
    const { http, start, handler } = serverWith({
      async onPostAuth({ signal }, response, toolkit) {
        entered.resolve(signal);
        await once(signal, 'abort');
        return toolkit.next();
      },
    });
    await start();
    const socket = connect(http.getServerInfo().port, '127.0.0.1');
    socket.write('GET /thing HTTP/1.1\r\nhost: localhost\r\n\r\n');
    const signal = await entered.promise;
    socket.destroy();
    await once(signal, 'abort');
    await http.stop();
    expect(handler).not.toHaveBeenCalled();
  });

  it('is already aborted when it is first read after the client has left', async () => {
    const [entered, left] = [deferred(), deferred()];
    const { http, start } = serverWith({});
    const handler = okHandler().mockImplementation(async (context, request, response) => {
      entered.resolve(request);
      return left.promise.then(() => response.ok());
    });
    http.createRouter().get({ path: '/slow' }, handler);
    http.onDecision(() => left.resolve());
    await start();
    const socket = connect(http.getServerInfo().port, '127.0.0.1');
    socket.write('GET /slow HTTP/1.1\r\nhost: localhost\r\n\r\n');
    const request = await entered.promise;
    socket.destroy();
    await left.promise;
    expect(request.signal.aborted).toBe(true);
  });
});
