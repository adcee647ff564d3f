import { Readable } from 'node:stream';
import { describe, expect, it, vi } from 'vitest';
import { INTERNAL_ERROR, pass, serverWith } from '../../support/pipeline';

const stamp = (request, { statusCode }, toolkit) => toolkit.next({ headers: { 'x-status': statusCode } });
const render = (options) => (request, response, toolkit) => toolkit.render(options);

describe('onPreResponse', () => {
  it.each([
    ['a success', {}, '/thing', 200],
    ['an unknown path', {}, '/nowhere', 404],
    ['an early refusal', { onPreRouting: (request, response) => response.tooManyRequests() }, '/thing', 429],
    ['a redirect', { auth: (request, response, toolkit) => toolkit.redirected({ location: '/in' }) }, '/thing', 302],
    ['a failure', { guard: () => {} }, '/thing', 500],
  ])('sees the status of %s, and adds headers to it', async (_, interceptors, path, status) => {
    const { start } = serverWith({ ...interceptors, onPreResponse: stamp });
    await (await start()).get(path).expect(status).expect('x-status', String(status));
  });

  it('is given the status alone, frozen', async () => {
    const onPreResponse = vi.fn(pass);
    await (await serverWith({ onPreResponse }).start()).get('/thing').expect(200);
    expect(onPreResponse.mock.calls[0][1]).toEqual({ statusCode: 200 });
    expect(Object.isFrozen(onPreResponse.mock.calls[0][1])).toBe(true);
  });

  it('cannot answer with a refusal that another stage made', async () => {
    let refusal;
    const { start } = serverWith({
      onPreAuth: (request, response, toolkit) => ((refusal = response.forbidden()), toolkit.next()),
      onPreResponse: () => refusal,
    });
    await (await start()).get('/thing').expect(500, INTERNAL_ERROR);
  });

  it('runs the rest after one has failed, and shows them the 500', async () => {
    const { start } = serverWith({ onPreResponse: [() => {}, stamp] });
    await (await start()).get('/thing').expect(500, INTERNAL_ERROR).expect('x-status', '500');
  });
});

describe('render', () => {
  it('replaces the body of a refusal, and keeps its status and headers', async () => {
    const { start, handler, logsAt } = serverWith({
      auth: (request, response) => response.unauthorized({ headers: { 'www-authenticate': 'Basic' } }),
      onPreResponse: [render({ body: '<h1>Sign in</h1>', headers: { 'Content-Type': 'text/html' } }), stamp],
    });
    const reply = await (await start()).get('/thing').expect(401, '<h1>Sign in</h1>');
    expect(reply.headers).toMatchObject({
      'content-type': 'text/html; charset=utf-8',
      'www-authenticate': 'Basic',
      'x-status': '401',
    });
    expect(logsAt('warn')).toEqual([]);
    expect(handler).not.toHaveBeenCalled();
  });

  it.each([
    ['text', 'text/plain; charset=utf-8', 'text'],
    [{ a: 1 }, 'application/json; charset=utf-8', '{"a":1}'],
  ])('sends %j as %s', async (body, type, text) => {
    const { start } = serverWith({ onPreResponse: render({ body }) });
    await (await start()).get('/nowhere').expect(404, text).expect('content-type', type);
  });

  it('drops the headers that described the old body, and closes its stream', async () => {
    const stream = new Readable({ read() {} });
    stream.push('old');
    const { start, handler } = serverWith({ onPreResponse: render({ body: 'new' }) });
    handler.mockImplementation((context, request, response) =>
      response.file({ body: stream, filename: 'a.txt', headers: { etag: '"1"', 'content-length': 100 } }),
    );
    const { headers } = await (await start()).get('/thing').expect(200, 'new');
    expect([headers.etag, headers['content-disposition'], headers['content-length']]).toEqual([
      undefined,
      undefined,
      '3',
    ]);
    expect(stream.destroyed).toBe(true);
  });

  it.each([
    ['a status', { body: 'x', statusCode: 200 }],
    ['no body', {}],
    ['a body that cannot be sent', { body: 1n }],
    ['a header with a line break', { body: 'x', headers: { 'x-a': 'b\r\nc: d' } }],
  ])('gives 500 when it is given %s', async (_, options) => {
    const { start, logsAt } = serverWith({ onPreResponse: render(options) });
    await (await start()).get('/nowhere').expect(500, INTERNAL_ERROR);
    expect(logsAt('error')).toHaveLength(1);
  });
});
