import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { INTERNAL_ERROR, serverWith } from '../../support/pipeline';

const authWith = (responseHeaders) => (request, response, toolkit) => toolkit.authenticated({ responseHeaders });
const adding = (headers) => (request, response, toolkit) => toolkit.next({ headers });

// A small body is written straight to the socket, and the others go through hapi.
describe.each([
  ['a small body', () => 'small'],
  ['a large body', () => 'large'.repeat(1000)],
  ['a stream', () => Readable.from(['stream'])],
])('the headers of %s', (_, body) => {
  async function send({ auth, own, late = [] }) {
    const { start, handler, logsAt } = serverWith({ auth: authWith(auth), onPreResponse: late.map(adding) });
    handler.mockImplementation((context, request, response) => response.ok({ body: body(), headers: own }));
    const { headers } = await (await start()).get('/thing').expect(200);
    return { headers, warnings: logsAt('warn').map(({ fields }) => fields.header) };
  }

  it('have safe defaults', async () => {
    expect((await send({})).headers).toMatchObject({
      'cache-control': 'private, no-cache, no-store, must-revalidate',
      'x-content-type-options': 'nosniff',
      'x-request-id': expect.stringMatching(/^[\da-f-]{36}$/),
    });
  });

  it.each([
    ['the handler', { own: { 'Cache-Control': 'max-age=60' } }],
    ['an interceptor', { late: [{ 'Cache-Control': 'max-age=60' }] }],
  ])('let %s replace a default without a warning', async (_, sides) => {
    expect(await send(sides)).toMatchObject({ headers: { 'cache-control': 'max-age=60' }, warnings: [] });
  });

  it.each([
    ['auth over the handler', { auth: { 'X-Side': 'wins' }, own: { 'x-side': 'loses' } }],
    ['onPreResponse over the handler', { own: { 'X-SIDE': 'loses' }, late: [{ 'x-side': 'wins' }] }],
    ['onPreResponse over auth', { auth: { 'x-side': 'loses' }, late: [{ 'x-side': 'wins' }] }],
    ['the later onPreResponse', { late: [{ 'x-side': 'loses' }, { 'x-side': 'wins' }] }],
  ])('prefer %s, with a warning', async (_, sides) => {
    expect(await send(sides)).toMatchObject({ headers: { 'x-side': 'wins' }, warnings: ['x-side'] });
  });

  it('do not clash when both sides agree', async () => {
    expect((await send({ auth: { 'x-side': '1' }, own: { 'x-side': 1 } })).warnings).toEqual([]);
  });

  it('add up vary, naming each header once', async () => {
    const sides = { auth: { vary: 'Cookie' }, own: { Vary: 'Accept, cookie' }, late: [{ vary: ['Origin'] }] };
    const { headers, warnings } = await send(sides);
    const names = headers.vary.toLowerCase().split(/, ?/);
    expect(names.filter((name) => name !== 'accept-encoding').sort()).toEqual(['accept', 'cookie', 'origin']);
    expect(warnings).toEqual([]);
  });

  it('add up cookies, and keep the last of one name', async () => {
    const { headers, warnings } = await send({
      auth: { 'set-cookie': ['sid=refreshed', 'a=1'] },
      own: { 'Set-Cookie': ['sid=; Max-Age=0', 'b=1'] },
      late: [{ 'set-cookie': 'b=2' }],
    });
    expect(headers['set-cookie'].sort()).toEqual(['a=1', 'b=2', 'sid=; Max-Age=0']);
    expect(warnings).toEqual([]);
  });

  it('leave out undefined, and never let an interceptor change the framing', async () => {
    const { headers } = await send({
      own: { 'x-none': undefined },
      late: [{ 'content-length': 1, 'transfer-encoding': 'gzip' }],
    });
    expect(headers).not.toHaveProperty('x-none');
    expect(headers['content-length']).not.toBe('1');
    expect(headers['transfer-encoding']).not.toBe('gzip');
  });

  it.each([
    ['the handler', { own: { Trailer: 'x-checksum' } }],
    ['an interceptor', { late: [{ trailer: 'x-checksum' }] }],
  ])('drop a trailer that %s announces', async (_, sides) => {
    expect((await send(sides)).headers).not.toHaveProperty('trailer');
  });

  it('take a list of one for a header that has one value', async () => {
    const { headers } = await send({ own: { 'Content-Type': ['text/csv; charset=utf-8'], etag: ['"1"'] } });
    expect(headers).toMatchObject({ 'content-type': 'text/csv; charset=utf-8', etag: expect.stringMatching(/"1/) });
  });
});

describe('a list for a header that has one value', () => {
  it.each([
    ['Content-Type', ['text/plain', 'text/html']],
    ['content-type', []],
    ['content-length', ['1', '2']],
    ['content-encoding', ['gzip', 'br']],
    ['content-disposition', ['inline', 'attachment']],
    ['content-range', ['bytes 0-1/4', 'bytes 2-3/4']],
    ['etag', ['"1"', '"2"']],
    ['last-modified', ['a', 'b']],
    ['location', ['/a', '/b']],
  ])('is a 500 for %s: %j, and the server keeps serving', async (name, values) => {
    const { start, handler, logsAt } = serverWith({});
    handler.mockImplementationOnce((context, request, response) =>
      response.ok({ body: 'large'.repeat(1000), headers: { [name]: values } }),
    );
    const api = await start();
    await api.get('/thing').expect(500, INTERNAL_ERROR);
    expect(logsAt('error')[0].fields.err.message).toBe(`The header "${name.toLowerCase()}" takes exactly one value.`);
    await api.get('/thing').expect(200);
  });

  it('is a 500 from auth too', async () => {
    const { start, handler } = serverWith({ auth: authWith({ 'content-type': ['text/plain', 'text/html'] }) });
    await (await start()).get('/thing').expect(500, INTERNAL_ERROR);
    expect(handler).not.toHaveBeenCalled();
  });
});

describe("auth's responseHeaders", () => {
  const responseHeaders = { 'x-auth': 'seen', 'set-cookie': 'sid=1' };
  const expected = { 'x-auth': 'seen', 'set-cookie': ['sid=1'], 'x-content-type-options': 'nosniff' };

  it.each([
    [401, { auth: (request, response, toolkit) => toolkit.notHandled({ responseHeaders }) }],
    [403, { onPostAuth: (request, response) => response.forbidden() }],
    [302, { guard: (request, response) => response.redirected({ headers: { location: '/' } }) }],
    [500, { guard: () => {} }],
  ])('go on a %i from an interceptor', async (status, interceptors) => {
    const { start, handler } = serverWith({ auth: authWith(responseHeaders), ...interceptors });
    expect((await (await start()).get('/thing').expect(status)).headers).toMatchObject(expected);
    expect(handler).not.toHaveBeenCalled();
  });

  it('go on the 500 of a handler and the 400 of a bad body', async () => {
    const { start, handler } = serverWith({ auth: authWith(responseHeaders) });
    handler.mockRejectedValue(new Error('bug'));
    const api = await start();
    expect((await api.get('/thing').expect(500)).headers).toMatchObject(expected);
    expect((await api.post('/thing').type('json').send('{').expect(400)).headers).toMatchObject(expected);
  });
});

it('leaves nothing of one request on a response that is used again', async () => {
  let shared;
  const { start, handler } = serverWith({
    auth: ({ headers: { authorization: id } }, response, toolkit) =>
      toolkit.authenticated({ responseHeaders: id ? { 'set-cookie': `sid=${id}`, 'x-user': id } : {} }),
  });
  handler.mockImplementation(
    (context, request, response) => (shared ??= response.ok({ headers: { 'set-cookie': ['a=1'] } })),
  );
  const api = await start();
  const first = await api.get('/thing').set('authorization', 'user-1');
  const second = await api.get('/thing').set('x-request-id', first.headers['x-request-id']);

  expect(second.headers['set-cookie']).toEqual(['a=1']);
  expect(second.headers).not.toHaveProperty('x-user');
  expect(second.headers['x-request-id']).not.toBe(first.headers['x-request-id']);
});
