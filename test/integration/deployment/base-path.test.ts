import { createHttpServer, sessionAuth } from 'hapi-gatehouse';
import { describe, expect, it, vi } from 'vitest';
import { BINDINGS } from '../../support/hosted';
import { rawRequest } from '../../support/raw';

const PUBLIC = { authRequired: false };

function addTenants(http) {
  http.registerOnPreRouting((request, _response, toolkit) => {
    const [, part, rest] = /^(\/s\/[^/]+)(\/.*)$/.exec(request.url.pathname) ?? [];
    if (!part) return toolkit.next();
    http.basePath.set(request, part);
    return toolkit.rewriteUrl(rest + request.url.search);
  });
}

describe.each(BINDINGS)('the base path on $binding', ({ serve }) => {
  async function echoing(rewriteBasePath) {
    const { http, start, port } = serve({ basePath: '/base', rewriteBasePath });
    addTenants(http);
    const handler = vi.fn((_context, request, response) => {
      const { url, originalUrl } = request;
      return response.ok({ body: [url.pathname + url.search, originalUrl.pathname, http.basePath.get(request)] });
    });
    http.createRouter().get({ path: '/{rest*}', options: PUBLIC }, handler);
    return { client: await start(), port, handler };
  }

  it.each([
    [true, '/base/x?y=1', '/x?y=1', '/base'],
    [true, '/base', '/', '/base'],
    [true, '/base/', '/', '/base'],
    [true, '/base?y=1', '/?y=1', '/base'],
    [true, '/base/base/x', '/base/x', '/base'],
    [true, '/base//other.test/x', '//other.test/x', '/base'],
    [true, '/base/s/sales/x?y=1', '/x?y=1', '/base/s/sales'],
    [false, '/x', '/x', '/base'],
    [false, '/base/x', '/base/x', '/base'],
    [false, '/s/sales/x', '/x', '/base/s/sales'],
  ])('with rewriteBasePath %s, %s is routed as %s under %s', async (rewrite, target, routed, base) => {
    const { client } = await echoing(rewrite);
    await client.get(target).expect(200, [routed, target.split('?')[0], base]);
  });

  it.each(['/', '/x', '/basement', '/BASE/x', '/base/../x', '/base%2Fx', '//base/x'])(
    '%s is outside it, and 404',
    async (target) => {
      const { port, handler } = await echoing(true);
      expect((await rawRequest(port(), target)).status).toBe(404);
      expect(handler).not.toHaveBeenCalled();
    },
  );

  it("does not carry a tenant's part over to the next request", async () => {
    const { client } = await echoing(true);
    await client.get('/base/s/sales/x').expect(200);
    expect((await client.get('/base/x')).body[2]).toBe('/base');
  });

  it.each([[['/a', '/b']], [['a']], [['/a/']], [['//other.test']], [['/..']], [['/a?b']], [['/a\\b']]])(
    'setting the parts %j is a 500',
    async (parts) => {
      const { http, start, logsAt } = serve();
      const handler = vi.fn();
      http.registerOnPreRouting((request, _response, toolkit) => {
        for (const part of parts) http.basePath.set(request, part);
        return toolkit.next();
      });
      http.createRouter().get({ path: '/', options: PUBLIC }, handler);
      await (await start()).get('/').expect(500);
      expect(handler).not.toHaveBeenCalled();
      expect(logsAt('error')[0].fields.err.message).toContain('basePath.set');
    },
  );

  async function withSessions(rewriteBasePath, loginUrl = '/login') {
    const { http, start } = serve({ basePath: '/base', rewriteBasePath });
    const storage = await http.createCookieSessionStorageFactory({ name: 'sid', encryptionKey: 'k'.repeat(32) });
    const sessions = sessionAuth({ storage, loginUrl });
    addTenants(http);
    http.registerAuth(sessions);
    const router = http.createRouter();
    const handler = vi.fn((_context, _request, response) => response.ok());
    router.get({ path: '/{rest*}' }, handler);
    router.post({ path: '/login', options: PUBLIC }, (_context, request, response) => {
      sessions.login(request, { id: 'user-1' });
      return response.noContent();
    });
    router.post({ path: '/logout' }, (_context, request, response) =>
      sessions.logout(request).then(() => response.ok()),
    );
    return { client: await start(), handler };
  }

  it.each([
    [true, '/base/app/x?y=1', '/base/login', '/base/app/x?y=1'],
    [true, '/base/s/sales/app?y=1', '/base/s/sales/login', '/base/s/sales/app?y=1'],
    [true, '/base/base/x', '/base/login', '/base/base/x'],
    [false, '/app/x?y=1', '/base/login', '/base/app/x?y=1'],
    [false, '/s/sales/app', '/base/s/sales/login', '/base/s/sales/app'],
    [false, '/basement', '/base/login', '/base/basement'],
  ])('with rewriteBasePath %s, %s leads to %s and back to %s', async (rewrite, target, page, next) => {
    const { client, handler } = await withSessions(rewrite);
    const location = `${page}?next=${encodeURIComponent(next)}`;
    await client.get(target).accept('text/html').expect(302).expect('location', location);
    expect(handler).not.toHaveBeenCalled();
  });

  it('leaves an absolute login URL as it is', async () => {
    const { client } = await withSessions(true, 'https://login.test/start?app=1');
    const location = 'https://login.test/start?app=1&next=%2Fbase%2Fx';
    await client.get('/base/x').accept('text/html').expect('location', location);
  });

  it("sets and clears the cookie at the server's base path, never a tenant's", async () => {
    const { client } = await withSessions(true);
    const [set] = (await client.post('/base/s/sales/login')).get('Set-Cookie')!;
    expect(set).toContain('; Path=/base;');
    const logout = await client.post('/base/s/other/logout').set('cookie', set.split(';')[0]).expect(200);
    expect(logout.get('Set-Cookie')).toEqual([expect.stringMatching(/^sid=;.*; Path=\/base;/)]);
  });
});

describe('basePath', () => {
  const { prepend, remove, serverBasePath } = createHttpServer({ basePath: '/base' }).basePath;

  it('tells the option, or an empty string', () => {
    expect([serverBasePath, createHttpServer().basePath.serverBasePath]).toEqual(['/base', '']);
  });

  it.each([
    ['/x?y=1', '/base/x?y=1'],
    ['/', '/base/'],
    ['x', 'x'],
    ['//other.test/x', '//other.test/x'],
    ['https://other.test/x', 'https://other.test/x'],
  ])('prepend(%s) is %s', (path, expected) => expect(prepend(path)).toBe(expected));

  it.each([
    ['/base/x', '/x'],
    ['/base', '/'],
    ['/base?y=1', '/?y=1'],
    ['/basement', '/basement'],
    ['/x/base', '/x/base'],
  ])('remove(%s) is %s', (path, expected) => expect(remove(path)).toBe(expected));

  it.each(['base', '/', '/base/', '//base', '/a b', '/a;b', '/a/../b', '/a?b', 'https://app.test/base'])(
    'refuses the option %j',
    (basePath) => expect(() => createHttpServer({ basePath })).toThrow(/"basePath"/),
  );

  it('refuses rewriteBasePath without one', () => {
    expect(() => createHttpServer({ rewriteBasePath: true })).toThrow(/"rewriteBasePath" needs a "basePath"/);
  });
});
