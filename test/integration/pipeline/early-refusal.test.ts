import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { describe, expect, it, vi } from 'vitest';
import { pass, serverWith, STAGES } from '../../support/pipeline';
import { sendRaw } from '../../support/raw';

const FRAMINGS = [
  'content-length: 1000',
  'transfer-encoding: chunked',
  'content-length: 1000\r\nexpect: 100-continue',
  'content-length: 99999999999\r\nexpect: 100-continue',
];

/** Announces a body and never sends it, so any answer has come before the body. A `100 Continue` would be the status. */
async function statusesWithoutBody(http, path = '/thing', framings = FRAMINGS) {
  await http.start();
  const send = (framing) =>
    sendRaw(http.getServerInfo().port, `POST ${path} HTTP/1.1\r\nhost: localhost\r\n${framing}\r\n\r\n`);
  return new Set((await Promise.all(framings.map(send))).map(({ status }) => status));
}

describe('before the body, and before 100 Continue', () => {
  it.each(STAGES)('comes a refusal by %s', async (stage) => {
    const { http, handler } = serverWith({ [stage]: async (request, response) => response.forbidden() });
    expect(await statusesWithoutBody(http)).toEqual(new Set([403]));
    expect(handler).not.toHaveBeenCalled();
  });

  it.each([
    ['a missing credential', (request, response, toolkit) => toolkit.notHandled(), 401],
    ['a redirect', (request, response, toolkit) => toolkit.redirected({ location: '/login' }), 302],
    ['a long refusal', (request, response) => response.forbidden({ body: 'no '.repeat(1000) }), 403],
    ['a failure', () => {}, 500],
    ['a hang', () => new Promise(() => {}), 503],
  ])('comes %s', async (_, auth, status) => {
    const { http, handler } = serverWith({ auth }, { server: { interceptorTimeoutMs: 10 } });
    expect(await statusesWithoutBody(http)).toEqual(new Set([status]));
    expect(handler).not.toHaveBeenCalled();
  });

  it.each([
    ['/nowhere', 404],
    ['/%zz', 400],
  ])('comes the answer to %s', async (path, status) => {
    expect(await statusesWithoutBody(serverWith({}).http, path)).toEqual(new Set([status]));
  });

  it('comes the 400 for a bad query', async () => {
    const { http, handler } = serverWith({});
    http.createRouter().post({ path: '/a', validate: { query: (value, { badRequest }) => badRequest('no') } }, handler);
    expect(await statusesWithoutBody(http, '/a', FRAMINGS.slice(0, 3))).toEqual(new Set([400]));
    expect(handler).not.toHaveBeenCalled();
  });
});

it('sends 100 Continue once, after the last guard has passed', async () => {
  const guard = vi.fn(async (...args) => pass(...args));
  const { http, handler } = serverWith({ guard });
  await http.start();
  const request = httpRequest(`http://127.0.0.1:${http.getServerInfo().port}/thing`, {
    method: 'POST',
    agent: false,
    headers: { expect: '100-continue', 'content-length': 2 },
  });
  const invited = vi.fn();
  await once(request.on('continue', invited), 'continue');
  expect(guard).toHaveResolved();
  expect(handler).not.toHaveBeenCalled();

  const [reply] = await once(request.end('{}'), 'response');
  expect(reply.resume().statusCode).toBe(200);
  expect(invited).toHaveBeenCalledOnce();
});

it('gets its refusal through to a client that is already uploading', async () => {
  const { start, handler } = serverWith({ auth: (request, response, toolkit) => toolkit.notHandled() });
  await (
    await start()
  )
    .post('/thing')
    .send(Buffer.alloc(4 << 20))
    .expect(401)
    .expect('connection', 'close');
  expect(handler).not.toHaveBeenCalled();
});

it('never reads the unread body of a refused request as another request', async () => {
  const { http, handler } = serverWith({
    guard: (request, response, toolkit) => (request.method === 'post' ? response.forbidden() : toolkit.next()),
  });
  await http.start();
  const inner = 'GET /thing HTTP/1.1\r\nhost: localhost\r\n\r\n';
  const head = `POST /thing HTTP/1.1\r\nhost: localhost\r\ncontent-length: ${inner.length + 1}\r\n\r\n`;
  const { status, body } = await sendRaw(http.getServerInfo().port, head + inner);
  expect([status, JSON.parse(body).error]).toEqual([403, 'Forbidden']);
  expect(handler).not.toHaveBeenCalled();
});
