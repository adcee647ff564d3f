import { describe, expect, it, vi } from 'vitest';
import { INTERNAL_ERROR, okHandler, OPEN, pass, serverWith } from '../../support/pipeline';

const rewriteTo = (url) => (request, response, toolkit) => toolkit.rewriteUrl(url);
const localPart = (url) => url.pathname + url.search;
const nobody = (request, response, toolkit) => toolkit.notHandled();

describe.each(['onPreRouting', 'onPreAuth'])('rewriteUrl in %s', (stage) => {
  it.each([
    ['/thing?b=2', '/thing?b=2'],
    ['/thing', '/thing'],
    ['/x/../%74hing#part', '/thing'],
    ['/thing?q=é b', '/thing?q=%C3%A9%20b'],
  ])('to %s replaces both the path and the query', async (url, expected) => {
    const later = vi.fn(pass);
    const { start, handler } = serverWith({ [stage]: [rewriteTo(url), later] });
    await (await start()).get('/old?a=1').expect(200);

    for (const request of [later.mock.calls[0][0], handler.mock.calls[0][1]]) {
      expect([localPart(request.url), localPart(request.originalUrl)]).toEqual([expected, '/old?a=1']);
    }
  });

  it('applies the policy of the route that is finally matched', async () => {
    const { http, start, handler } = serverWith({ [stage]: rewriteTo('/thing'), auth: nobody });
    http.createRouter().get({ path: '/open', options: OPEN }, handler);
    await (await start()).get('/open').expect(401);
    expect(handler).not.toHaveBeenCalled();
  });

  it('reads //host/thing as a path', async () => {
    const later = vi.fn(pass);
    const { start, handler } = serverWith({ [stage]: [rewriteTo('//other.example/thing'), later] });
    await (await start()).get('/thing').expect(404);
    expect(later.mock.calls[0][0].url).toMatchObject({ hostname: '127.0.0.1', pathname: '//other.example/thing' });
    expect(handler).not.toHaveBeenCalled();
  });

  it.each([['thing'], [''], ['?a=1'], ['http://localhost/thing'], [new URL('http://localhost/thing')], [undefined]])(
    'gives 500 for %j',
    async (url) => {
      const { start, handler, logsAt } = serverWith({ [stage]: rewriteTo(url) });
      await (await start()).get('/thing').expect(500, INTERNAL_ERROR);
      expect(logsAt('error')[0].fields.err.message).toContain('starts with "/"');
      expect(handler).not.toHaveBeenCalled();
    },
  );

  it.each(['/a\\..\\thing', '/%zz'])('gives 400 for %s, as if the client had sent it', async (url) => {
    const { start, handler } = serverWith({ [stage]: rewriteTo(url) });
    await (await start()).get('/thing').expect(400);
    expect(handler).not.toHaveBeenCalled();
  });
});

it('chains rewrites, and runs no interceptor twice', async () => {
  const strip = vi.fn((request, response, toolkit) => toolkit.rewriteUrl(request.url.pathname.slice(2)));
  const { start } = serverWith({ onPreRouting: strip, onPreAuth: [strip, strip] });
  await (await start()).get('/a/b/c/thing').expect(200);
  expect(strip.mock.calls.map(([request]) => request.url.pathname)).toEqual(['/a/b/c/thing', '/b/c/thing', '/c/thing']);
});

it('shows, before routing, the route that the current URL would match', async () => {
  const look = vi.fn(pass);
  const { http, start } = serverWith({ onPreAuth: [look, rewriteTo('/notes/7'), look, rewriteTo('/thing'), look] });
  http.createRouter().get({ path: '/notes/{id}' }, okHandler());
  await (await start()).get('/nowhere').expect(200);

  expect(look.mock.calls.map(([request]) => [request.route?.path, request.rawParams])).toEqual([
    [undefined, {}],
    ['/notes/{id}', { id: '7' }],
    ['/thing', {}],
  ]);
});

it('validates the new query, and keeps the method and the body', async () => {
  const { http, start } = serverWith({ onPreAuth: rewriteTo('/notes?v=2') });
  const anything = (value, { ok }) => ok(value);
  http
    .createRouter()
    .put({ path: '/notes', validate: { query: anything, body: anything } }, (context, { query, body }, response) =>
      response.ok({ body: { query, body } }),
    );
  const api = await start();
  await api
    .put('/old?v=1')
    .send({ title: 'a' })
    .expect(200, { query: { v: '2' }, body: { title: 'a' } });
});
