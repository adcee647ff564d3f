import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { createGunzip } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { bytes, deferred, replyServer } from '../../support/bodies';

const closed = (stream) => stream.closed || new Promise((resolve) => stream.once('close', resolve));

/** A response that has begun: the client holds its headers, and the test holds its source. */
async function begin(requestHeaders = {}, type = 'text/plain') {
  const source = new PassThrough();
  source.write('first');
  const server = await replyServer((response) => response.ok({ body: source, headers: { 'content-type': type } }));
  const { outgoing, response } = server.open(requestHeaders);
  outgoing.end();
  return { source, outgoing, incoming: await response, logsAt: server.logsAt };
}

test.each([
  ['a byte stream', () => new PassThrough().end('one two'), 'one two'],
  ['a stream of strings', () => Readable.from(['one ', 'two']), 'one two'],
  ['a web stream', () => new Response('one two').body, 'one two'],
  ['a Blob', () => new Blob(['one ', 'two']), 'one two'],
  ['an empty stream', () => Readable.from([]), ''],
  ['an empty byte stream', () => new PassThrough().end(), ''],
])('sends %s', async (_, make, text) => {
  const { client } = await replyServer((response) => response.ok({ body: make() }));
  const { body } = await client.get('/').expect(200).expect('content-type', 'application/octet-stream');
  expect(body).toEqual(bytes(text));
});

test('events reach a client that accepts gzip as they are written', async () => {
  const { source, incoming } = await begin({ 'accept-encoding': 'gzip' }, 'text/event-stream');
  const events = incoming.pipe(createGunzip());
  expect(String(await once(events, 'data'))).toBe('first');
  source.write('second');
  expect(String(await once(events, 'data'))).toBe('second');
});

test.each([
  ['cannot be opened', () => createReadStream(`${import.meta.filename}.missing`), 'ENOENT'],
  ['has already failed', () => new PassThrough().destroy(new Error('disk gone')), 'disk gone'],
  ['is already closed', () => new PassThrough().destroy(), 'closed'],
  ['holds objects', () => Readable.from([{ id: 1 }]), 'chunk'],
])('a stream that %s is a 500, with the cause in the log', async (_, make, cause) => {
  const { client, logsAt } = await replyServer((response) => response.file({ body: make(), filename: 'a.txt' }));
  const { body, headers } = await client.get('/').expect(500);
  expect(body.message).toBe('An internal server error occurred.');
  expect(headers).not.toHaveProperty('content-disposition');
  expect(logsAt('error')).toMatchObject([{ fields: { err: { message: expect.stringContaining(cause) } } }]);
});

describe.each(['identity', 'gzip'])('once a response in %s has begun', (coding) => {
  const headers = { 'accept-encoding': coding };

  test('a failure breaks the connection and is logged', async () => {
    const { source, incoming, logsAt } = await begin(headers);
    const error = new Error('disk gone');
    source.destroy(error);
    await expect(buffer(incoming)).rejects.toThrow('aborted');
    expect(logsAt('error')).toMatchObject([{ fields: { err: error } }]);
  });

  test('a source that closes without ending breaks the connection', { timeout: 10_000 }, async () => {
    const { source, incoming } = await begin(headers);
    source.destroy();
    await expect(buffer(incoming)).rejects.toThrow('aborted');
  });

  test('a client that leaves closes the source, and is no error', async () => {
    const { source, outgoing, logsAt } = await begin(headers);
    outgoing.destroy();
    await closed(source);
    expect(logsAt('error')).toEqual([]);
  });
});

test.each([
  ['before the handler returns', (signal) => once(signal, 'abort')],
  ['before the first chunk', () => {}],
])('a client that leaves %s closes the source', async (_, wait) => {
  const [source, running] = [new PassThrough(), deferred()];
  const { open, logsAt } = await replyServer(async (response, { signal }) => {
    running.resolve();
    await wait(signal);
    return response.ok({ body: source });
  });
  const { outgoing } = open();
  outgoing.end();
  await running.promise;
  outgoing.destroy();
  await closed(source);
  expect(logsAt('error')).toEqual([]);
});

test.each([
  ['a web stream', (cancel) => new ReadableStream({ start: (queue) => queue.enqueue(bytes('first')), cancel })],
  ['a stream of strings', (cancel) => new PassThrough({ objectMode: true }).on('close', cancel)],
])('a client that leaves cancels %s that is waiting for more', async (_, make) => {
  const cancel = vi.fn();
  const body: any = make(cancel);
  body.write?.('first');
  const { open, logsAt } = await replyServer((response) => response.ok({ body }));
  const { outgoing, response } = open();
  outgoing.end();
  await response;
  outgoing.destroy();
  await vi.waitFor(() => expect(cancel).toHaveBeenCalled(), 5000);
  expect(logsAt('error')).toEqual([]);
});

test.each([
  ['HEAD', 200, (client) => client.head('/')],
  ['a 304', 304, (client) => client.get('/').set('if-none-match', '"v1"')],
])('%s closes the source that it does not send', async (_, status, ask) => {
  const source = new PassThrough();
  source.write('first');
  const { client } = await replyServer((response) => response.ok({ body: source, headers: { etag: '"v1"' } }));
  expect((await ask(client)).status).toBe(status);
  await closed(source);
});

test('an upstream response gives its body, and none of its status or headers', async () => {
  const upstream = await replyServer((response) =>
    response.created({ body: 'text', headers: { 'set-cookie': 'a=b' } }),
  );
  const { outgoing, response: fetched } = upstream.open();
  outgoing.end();
  const { client } = await replyServer(async (response) => response.ok({ body: await fetched }));
  const { body, headers } = await client.get('/').expect(200);
  expect(body).toEqual(bytes('text'));
  expect(headers).not.toHaveProperty('set-cookie');
});
