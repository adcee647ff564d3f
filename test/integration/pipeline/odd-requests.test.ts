import { defineAuthenticator } from 'hapi-gatehouse';
import { describe, expect, it } from 'vitest';
import { okHandler, OPEN } from '../../support/pipeline';
import { rawRequest, sendRaw } from '../../support/raw';
import { testServer } from '../../support/server';

/** `/admin` needs a credential that nobody has. All else is open, and echoes the request. */
async function serve() {
  const { http, start, logsAt } = testServer();
  const admin = okHandler();
  http.registerAuth(
    defineAuthenticator({ name: 'nobody', credentialCookies: ['sid'] }, (request, response, toolkit) =>
      toolkit.notHandled(),
    ),
  );
  const router = http.createRouter();
  router.get({ path: '/admin/{rest*}' }, admin);
  router.get({ path: '/{rest*}', options: OPEN }, (context, { url, originalUrl, headers }, response) =>
    response.ok({
      body: { path: url.pathname, origin: url.origin, original: originalUrl.href, cookie: headers.cookie },
    }),
  );
  await start();
  const { port } = http.getServerInfo();
  const checked = async (sending) => {
    const reply = await sending;
    expect(admin).not.toHaveBeenCalled();
    expect(logsAt('error')).toEqual([]);
    return reply;
  };
  return {
    send: (target, options) => checked(rawRequest(port, target, options)),
    sendBytes: (bytes) => checked(sendRaw(port, bytes)),
  };
}

describe('an odd path', () => {
  it.each([
    '/%61dmin',
    '/%61%64%6D%69%6e/x',
    '/x/../admin',
    '/x/%2e%2E/admin',
    '/x/.%2e/admin',
    '/./admin/.',
    '/../../admin',
    '/x//../../admin',
    '/admin/..%2fopen',
    '/admin/..;/open',
    '/admin?/../open',
    '/admin#/../open',
    'http://localhost/admin',
    'HTTP://user@localhost:1/x/../admin',
  ])('%s has the policy of /admin', async (target) => {
    const { send } = await serve();
    expect((await send(target)).status).toBe(401);
    expect((await send(target, { method: 'HEAD' })).status).toBe(401);
  });

  it.each([
    ['//admin', '//admin'],
    ['//other.example/admin', '//other.example/admin'],
    ['//', '//'],
    ['//[/x', '//%5B/x'],
    ['/admin/../open', '/open'],
    ['/admin%2fx', '/admin%2Fx'],
    ['/%2561dmin', '/%2561dmin'],
    ['/admin%00', '/admin%00'],
    ['/admin%5c', '/admin%5C'],
    ['/@other.example', '/@other.example'],
    ['/a|b^"c"', '/a%7Cb%5E%22c%22'],
    ['/a?%zz\\', '/a'],
    ['http://localhost', '/'],
    ['http://localhost?/admin', '/'],
  ])('%s is routed and shown as %s', async (target, path) => {
    const { status, body } = await (await serve()).send(target);
    expect(status).toBe(200);
    expect(JSON.parse(body)).toMatchObject({ path, origin: 'http://localhost' });
  });

  it.each([
    '/admin/..\\open',
    '/\\other.example',
    '/%',
    '/admin/%zz',
    '/%c0%ae%c0%ae/admin',
    '/%ed%a0%80',
    '/\xff',
    '/a\tb',
    '/a b',
    'admin',
    '*',
    '?a',
    'ftp://localhost/admin',
    'http://[/admin/\\',
  ])('%j is 400', async (target) => {
    expect((await (await serve()).send(target)).status).toBe(400);
  });

  it('of thousands of segments is served, and one over the header limit is a 4xx', async () => {
    const { send } = await serve();
    expect((await send('/a'.repeat(7000))).status).toBe(200);
    expect([400, 431]).toContain((await send('/a'.repeat(10_000))).status);
  });
});

describe('an odd Host', () => {
  it.each([
    '',
    'a b',
    '[',
    '[::1',
    'localhost:99999',
    'localhost:x',
    'localhost/admin',
    'localhost/open?',
    'localhost#',
    'localhost\\admin',
    'user@localhost',
    '%zz',
    '1.2.3.4.5',
    'xn--',
    '\xe9',
  ])('%j is 400 or harmless, and never changes the path', async (host) => {
    const { send } = await serve();
    expect([400, 401]).toContain((await send('/admin', { headers: { host } })).status);
    const { status, body } = await send('/open', { headers: { host } });
    expect([200, 400]).toContain(status);
    if (status === 200) expect(JSON.parse(body)).toMatchObject({ path: '/open', origin: 'http://localhost' });
  });

  it.each([
    ['App.Example:8080', 'http://app.example:8080'],
    ['[::1]:8080', 'http://[::1]:8080'],
  ])('%s gives the origin %s', async (host, origin) => {
    expect(JSON.parse((await (await serve()).send('/', { headers: { host } })).body).origin).toBe(origin);
  });

  it('may be missing in HTTP/1.0', async () => {
    const { sendBytes } = await serve();
    expect((await sendBytes('GET /open HTTP/1.0\r\n\r\n')).status).toBe(200);
    expect((await sendBytes('GET /admin HTTP/1.0\r\n\r\n')).status).toBe(401);
  });
});

describe('odd headers', () => {
  it.each([
    'prefs={"a":0}; x=foo bar;;',
    '=; ;=;',
    'a="unclosed',
    '__proto__=1; constructor=2',
    'a=%zz\xff',
    'sid',
    'a=1;sid=secret',
    'a=1;\t sid =secret; sid="secret"',
  ])('the cookie %j changes no answer, and shows no credential', async (cookie) => {
    const { send } = await serve();
    expect((await send('/admin', { headers: { cookie } })).status).toBe(401);
    const { status, body } = await send('/open', { headers: { cookie } });
    expect(status).toBe(200);
    expect(body).not.toContain('secret');
  });

  it.each([
    ['x-original-url', '/open'],
    ['x-http-method-override', 'OPTIONS'],
    ['constructor', 'x'],
    ['accept-encoding', ';;q=x,'],
    ['range', 'bytes=x'],
    ['if-none-match', '*'],
    ['content-type', ';'],
    ['upgrade', 'websocket'],
  ])('%s: %s changes no answer', async (name, value) => {
    const { send } = await serve();
    const headers = { [name]: value };
    expect((await send('/admin', { headers })).status).toBe(401);
    // Long enough for the reply to go through hapi.
    expect((await send(`/${'a'.repeat(1000)}`, { headers })).status).toBe(200);
  });
});

it.each([
  ['OPTIONS', 404],
  ['TRACE', 404],
  ['PROPFIND', 404],
  ['get', 400],
])('the method %s reaches no GET route', async (method, status) => {
  expect((await (await serve()).send('/admin', { method })).status).toBe(status);
});
