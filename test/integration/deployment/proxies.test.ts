import { createHttpServer } from 'hapi-gatehouse';
import { describe, expect, it, vi } from 'vitest';
import { BINDINGS } from '../../support/hosted';

describe.each(BINDINGS)('behind a proxy on $binding', ({ serve }) => {
  async function seenWith(options, headers) {
    const { http, start } = serve(options);
    http
      .createRouter()
      .get({ path: '/peer', options: { authRequired: false } }, (_context, { ip, url, originalUrl }, response) =>
        response.ok({ body: { ip, url, originalUrl } }),
      );
    return (await (await start()).get('/peer').set('host', 'inner.test:3000').set(headers).expect(200)).body;
  }

  it.each([
    [undefined, '192.0.2.1', '127.0.0.1'],
    [false, '192.0.2.1', '127.0.0.1'],
    [0, '192.0.2.1', '127.0.0.1'],
    ['10.0.0.0/8', '192.0.2.1', '127.0.0.1'],
    ['127.0.0.1', '192.0.2.9, 192.0.2.1', '192.0.2.1'],
    ['loopback', '192.0.2.1', '192.0.2.1'],
    [['127.0.0.0/8', '10.0.0.0/8'], '192.0.2.9, 192.0.2.1, 10.1.2.3', '192.0.2.1'],
    ['127.0.0.1, 10.0.0.0/8', '192.0.2.1, 10.1.2.3:4711', '192.0.2.1'],
    [1, '192.0.2.9, 192.0.2.1', '192.0.2.1'],
    [2, '192.0.2.9, 192.0.2.1, 10.1.2.3', '192.0.2.1'],
    [1, '192.0.2.1:4711', '192.0.2.1'],
    [1, '[2001:db8::1]:4711', '2001:db8::1'],
    [1, '::ffff:192.0.2.1', '192.0.2.1'],
    [1, 'unknown', '127.0.0.1'],
    [1, '', '127.0.0.1'],
  ])('trustProxy %j reads X-Forwarded-For %j as %s', async (trustProxy, forwarded, ip) => {
    expect((await seenWith({ trustProxy }, { 'x-forwarded-for': forwarded })).ip).toBe(ip);
  });

  const forwarded = { 'x-forwarded-proto': 'https', 'x-forwarded-host': 'app.test' };
  const chained = { 'x-forwarded-proto': 'http, HTTPS', 'x-forwarded-host': 'other.test, app.test:8443' };
  it.each([
    [{}, forwarded, 'http://inner.test:3000'],
    [{ trustProxy: '10.0.0.0/8' }, forwarded, 'http://inner.test:3000'],
    [{ trustProxy: 1 }, forwarded, 'https://app.test'],
    [{ trustProxy: 1 }, chained, 'https://app.test:8443'],
    [{ trustProxy: 1 }, { 'x-forwarded-proto': 'javascript' }, 'http://inner.test:3000'],
    [{ trustProxy: 1 }, { 'x-forwarded-host': 'app.test/admin?' }, 'http://localhost'],
    [{ trustProxy: 1 }, { forwarded: 'proto=https;host=app.test' }, 'http://inner.test:3000'],
    [{ publicUrl: 'https://public.test' }, {}, 'https://public.test'],
    [{ publicUrl: 'https://public.test:8443/base/', trustProxy: 1 }, forwarded, 'https://public.test:8443'],
  ])('%j with %j gives the origin %s', async (options, headers, origin) => {
    expect(await seenWith(options, headers)).toMatchObject({ url: `${origin}/peer`, originalUrl: `${origin}/peer` });
  });

  it('judges cross-site requests by publicUrl rather than Host', async () => {
    const { http, start } = serve({ publicUrl: 'https://public.test' });
    const handler = vi.fn((_context, _request, response) => response.ok());
    http.createRouter().post({ path: '/', options: { authRequired: false } }, handler);
    const client = await start();
    await client.post('/').set({ host: 'other.test', origin: 'http://other.test' }).expect(403);
    expect(handler).not.toHaveBeenCalled();
    await client.post('/').set('origin', 'https://public.test').expect(200);
  });
});

it.each([
  ...[true, 'true', '*', '', '2', -1, 1.5, 'proxy.test', '10.0.0.0/33', '0.0.0.0/0'].map((value) => [
    'trustProxy',
    value,
  ]),
  ...['', 'app.test', 'ftp://app.test', 'https://a:b@app.test', 'https://app.test/?a'].map((url) => ['publicUrl', url]),
])('refuses %s: %j', (name: any, value) => {
  expect(() => createHttpServer({ [name]: value })).toThrow(new RegExp(`"${name}"`));
});
