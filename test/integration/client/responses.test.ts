import { defineRoute } from 'hapi-gatehouse';
import { ClientError, createClient } from 'hapi-gatehouse/client';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { clientFor } from '../../support/client';
import { latch } from '../../support/plugins';

async function callWith(answer, options) {
  const route = defineRoute({ method: 'get', path: '/' }, (context, request, response) => answer(response, request));
  return (await clientFor({ route })).call('GET /', options);
}

describe('a success', () => {
  test.each([
    ['an object', (r) => r.created({ body: { at: new Date(0) } }), { at: '1970-01-01T00:00:00.000Z' }],
    ['zero', (r) => r.ok({ body: 0 }), 0],
    ['false', (r) => r.ok({ body: false }), false],
    ['null', (r) => r.ok({ body: null }), null],
    ['a string that looks like JSON', (r) => r.ok({ body: '{"a":1}' }), '{"a":1}'],
    ['an empty string', (r) => r.ok({ body: '' }), ''],
    ['a page', (r) => r.renderHtml({ body: '<p>Entrée</p>' }), '<p>Entrée</p>'],
    ['a JSON subtype', (r) => r.ok({ body: [1], headers: { 'content-type': 'application/geo+json' } }), [1]],
    ['no body', (r) => r.ok(), undefined],
    ['no content', (r) => r.noContent(), undefined],
    ['a JSON type without a body', (r) => r.accepted({ headers: { 'content-type': 'application/json' } }), undefined],
  ])('%s arrives as its type says', async (_title, answer, expected) => {
    expect(await callWith(answer)).toStrictEqual(expected);
  });

  test.each([
    ['a Buffer', (r) => r.ok({ body: Buffer.from('a,b') }), 'a,b'],
    ['an empty Buffer', (r) => r.ok({ body: Buffer.alloc(0) }), ''],
    ['a stream', (r) => r.ok({ body: Readable.from([Buffer.from('a,b')], { objectMode: false }) }), 'a,b'],
    ['a text file', (r) => r.file({ body: 'a,b', filename: 'a.csv', headers: { 'content-type': 'text/csv' } }), 'a,b'],
  ])('%s arrives as a Blob', async (_title, answer, text) => {
    const blob = await callWith(answer);
    expect(blob).toBeInstanceOf(Blob);
    expect(await blob.text()).toBe(text);
  });
});

describe('a failure', () => {
  test('is a ClientError with the status, message, attributes and headers', async () => {
    const body = { message: 'Slow down.', attributes: { limit: 5 } };
    const error = await callWith((r) => r.tooManyRequests({ body, headers: { 'retry-after': '7' } })).catch((e) => e);
    expect(error).toBeInstanceOf(ClientError);
    expect(error).toBeInstanceOf(Error);
    expect(error).toMatchObject({ name: 'ClientError', statusCode: 429, ...body });
    expect(error.headers.get('retry-after')).toBe('7');
  });

  test('of validation carries the issues', async () => {
    const handler = vi.fn();
    const validate = { body: z.object({ title: z.string() }) };
    const { call } = await clientFor([defineRoute({ method: 'POST', path: '/notes', validate }, handler)]);
    await expect(call('POST /notes', { body: { title: 1 } })).rejects.toMatchObject({
      statusCode: 400,
      message: expect.stringContaining('[request body.title]'),
      attributes: { issues: [{ path: ['title'] }] },
    });
    expect(handler).not.toHaveBeenCalled();
  });

  test('includes a 304, which has no success body', async () => {
    await expect(callWith((r) => r.notModified())).rejects.toMatchObject({ statusCode: 304 });
  });

  test.each(['<h1>Upstream is down</h1>', '', 'null', '{"message":7}'])(
    'from a proxy that answers %j still has a status and a message',
    async (page) => {
      const proxy = createServer((request, response) => response.writeHead(502).end(page));
      await once(proxy.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => proxy.close().closeAllConnections());
      const call = createClient({ baseUrl: `http://127.0.0.1:${proxy.address().port}` });
      await expect(call('GET /')).rejects.toMatchObject({ statusCode: 502, message: 'Bad Gateway' });
    },
  );
});

describe('a signal', () => {
  test("ends the call, and aborts the handler's request.signal", async () => {
    const [controller, aborted] = [new AbortController(), latch()];
    async function answer(response, request) {
      request.signal.addEventListener('abort', aborted.open);
      controller.abort();
      await aborted.opened;
      return response.ok();
    }
    await expect(callWith(answer, { signal: controller.signal })).rejects.toMatchObject({ name: 'AbortError' });
    await aborted.opened;
  });

  test('that is already aborted sends nothing', async () => {
    const { call, seen } = await clientFor([]);
    await expect(call('GET /', { signal: AbortSignal.abort() })).rejects.toMatchObject({ name: 'AbortError' });
    expect(seen).toEqual([]);
  });
});
