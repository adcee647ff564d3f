import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { bodyServer, bytes, deferred, JSON_TYPE, MIB, MULTIPART_TYPE, openRequest } from '../../support/bodies';
import { nextDecision } from '../../support/hosted';
import { testServer } from '../../support/server';

const STREAM = { output: 'stream' };

describe('parse: false', () => {
  test.each([JSON_TYPE, 'text/plain; charset=utf-9', 'image/png', MULTIPART_TYPE, undefined])(
    'gives the exact bytes of %s',
    async (type) => {
      const { send, received } = await bodyServer({ body: { parse: false } });
      const body = bytes('\ufeff{ "__proto__": ', [0xff, 0]);
      await send(type, body);
      expect(received).toEqual([body]);
    },
  );

  test('gives an empty Buffer for no body', async () => {
    const { send, received } = await bodyServer({ body: { parse: false } });
    await send(undefined, '');
    expect(received).toEqual([bytes()]);
  });
});

describe("output: 'stream'", () => {
  test('hands over a plain stream, with no way back to the raw request', async () => {
    const { send, received } = await bodyServer({ body: STREAM });
    await send('text/csv', 'a,b');
    expect(received[0]).toBeInstanceOf(Readable);
    for (const name of ['headers', 'rawHeaders', 'socket']) expect(received[0]).not.toHaveProperty(name);
  });

  test('gives an empty stream for no body', async () => {
    const { send, received } = await bodyServer({ body: STREAM }, buffer);
    await send(undefined, '');
    expect(received).toEqual([bytes()]);
  });

  test('delivers the first bytes before the last are sent', async () => {
    const started = deferred();
    const { open, received } = await bodyServer({ body: STREAM }, async (stream) => {
      await once(stream, 'readable');
      started.resolve();
      return buffer(stream);
    });
    const { outgoing, answer } = open('text/csv');
    outgoing.write('one,');
    await started.promise;
    outgoing.end('two');
    await answer();
    expect(received).toEqual([bytes('one,two')]);
  });

  test.each([
    ['lets the error out', (error) => Promise.reject(error)],
    ['throws another error', () => Promise.reject(new Error('could not save'))],
    ['swallows the error', () => {}],
  ])('a body that is too big is a 413 when the handler %s', async (_, onError) => {
    const read = (stream) => buffer(stream).catch(onError);
    const { sendChunked, logsAt, decision } = await bodyServer({ body: { ...STREAM, maxBytes: 10 } }, read);
    expect((await sendChunked('text/csv', 'a'.repeat(11))).status).toBe(413);
    expect(await decision).toMatchObject({ refusedBy: { stage: 'body' } });
    expect(logsAt('error')).toEqual([]);
  });

  test.each([{}, { 'content-length': 100 }])('the stream fails when the client leaves (%j)', async (headers) => {
    const [started, outcome] = [deferred(), deferred()];
    const { open } = await bodyServer({ body: STREAM }, (stream) => {
      started.resolve();
      return buffer(stream).then(outcome.resolve, outcome.resolve);
    });
    const { outgoing } = open('text/csv', headers);
    outgoing.write('a,b');
    await started.promise;
    outgoing.destroy();
    expect(await outcome.promise).toMatchObject({ message: expect.stringContaining('cut short') });
  });

  test('the stream fails with a 408 after timeout.payload', async () => {
    const { open, received } = await bodyServer({ body: STREAM, timeout: { payload: 30 } }, buffer);
    const { outgoing, answer } = open('text/csv');
    outgoing.write('a,b');
    expect((await answer()).status).toBe(408);
    expect(received).toEqual([]);
  });

  test.each([
    ['ignores', () => {}],
    ['destroys', (stream) => stream.destroy()],
  ])('a handler that %s its stream still answers, and the connection closes', async (_, read) => {
    const { open } = await bodyServer({ body: STREAM }, read);
    const { outgoing, answer } = open('text/csv', { connection: 'keep-alive' });
    outgoing.write('a,b');
    expect(await answer()).toMatchObject({ status: 200, headers: { connection: 'close' } });
  });
});

describe('a request stream as the body of the response', () => {
  async function echo(maxBytes, headers = {}) {
    const { http, start, logsAt } = testServer();
    const options = { authRequired: false, body: { output: 'stream', maxBytes } } as const;
    http.createRouter().post({ path: '/', options }, (_, request, response) => response.ok({ body: request.body }));
    const decision = nextDecision(http);
    await start();
    return {
      logsAt,
      decision,
      ...openRequest(http.getServerInfo().port, 'POST', { 'transfer-encoding': 'chunked', ...headers }),
    };
  }

  test('comes back whole', async () => {
    const { outgoing, answer } = await echo(4 * MIB);
    outgoing.end(Buffer.alloc(3 * MIB, 'a'));
    expect((await answer()).text.length).toBe(3 * MIB);
  });

  test.each([
    ['is too big', {}, 'a', (outgoing) => outgoing.end('a'.repeat(100))],
    [
      'is gzip that is cut short',
      { 'content-encoding': 'gzip' },
      gzipSync('a').subarray(0, -4),
      (outgoing) => outgoing.end(),
    ],
  ])('breaks off as a refusal, not an error, when the request %s', async (_, headers, first, finish) => {
    const { outgoing, response, decision, logsAt } = await echo(100, headers);
    outgoing.write(first);
    const incoming = await response;
    finish(outgoing);
    await expect(buffer(incoming)).rejects.toThrow('aborted');
    expect(await decision).toMatchObject({ refusedBy: { stage: 'body' } });
    expect(logsAt('error')).toEqual([]);
  });
});

test('request.signal aborts when the client leaves after sending its whole body, and not before', async () => {
  const { http, start } = testServer();
  const running = deferred();
  http.createRouter().post({ path: '/', options: { authRequired: false } }, async (_, { signal }, response) => {
    running.resolve(signal);
    await once(signal, 'abort');
    return response.ok();
  });
  await start();
  const { outgoing } = openRequest(http.getServerInfo().port, 'POST');
  outgoing.end('{}');
  const signal = await running.promise;
  expect(signal.aborted).toBe(false);
  outgoing.destroy();
  await once(signal, 'abort');
  expect(signal.aborted).toBe(true);
});
