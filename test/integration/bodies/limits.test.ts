import { once } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import {
  bodyServer,
  bytes,
  field,
  file,
  form,
  JSON_TYPE,
  KIB,
  MIB,
  MULTIPART_TYPE,
  partHead,
  readUpload,
  UPLOAD,
} from '../../support/bodies';

const naming = (status, words) => ({ status, message: expect.stringContaining(words) });

describe('size', () => {
  describe.each(['send', 'sendChunked'])('%s', (way) => {
    test.each([
      ['1 MiB by default', {}, MIB],
      ['maxPayloadBytes', { server: { maxPayloadBytes: 10 } }, 10],
      ['a lower maxBytes', { body: { maxBytes: 10 } }, 10],
      ['a higher maxBytes', { server: { maxPayloadBytes: 10 }, body: { maxBytes: 20 } }, 20],
      ['maxBytes for unparsed bytes', { body: { maxBytes: 10, parse: false } }, 10],
    ])('the limit is %s, to the byte', async (_, options, limit) => {
      const server = await bodyServer(options);
      expect(await server[way]('text/plain', 'a'.repeat(limit + 1))).toMatchObject(naming(413, `${limit} bytes`));
      expect(server.handler).not.toHaveBeenCalled();
      expect((await server[way]('text/plain', 'a'.repeat(limit))).status).toBe(200);
      expect(server.received[0].length).toBe(limit);
    });
  });

  test.each([{}, { output: 'stream' }])('Content-Length is refused before a byte is sent, with %j', async (body) => {
    const { open, handler, decision } = await bodyServer({ body });
    const { outgoing, answer } = open(JSON_TYPE, { 'content-length': 2 ** 40, connection: 'keep-alive' });
    outgoing.flushHeaders();
    expect(await answer()).toMatchObject({ status: 413, headers: { connection: 'close' } });
    expect(await decision).toMatchObject({ statusCode: 413, refusedBy: { stage: 'body' } });
    expect(handler).not.toHaveBeenCalled();
  });

  test('a chunked body is refused without waiting for its end', async () => {
    const { open, handler } = await bodyServer({ body: { maxBytes: 10 } });
    const { outgoing, answer } = open('text/plain');
    outgoing.write('a'.repeat(11));
    expect((await answer()).status).toBe(413);
    expect(handler).not.toHaveBeenCalled();
  });

  test('a client that is still sending gets to read the 413', async () => {
    const { send, handler } = await bodyServer();
    expect((await send('text/plain', Buffer.alloc(6 * MIB))).status).toBe(413);
    expect(handler).not.toHaveBeenCalled();
  });
});

describe('Expect: 100-continue', () => {
  test.each([
    [413, JSON_TYPE, 2 * MIB],
    [415, 'image/png', 2],
  ])('a body that would be a %i is never asked for', async (status, type, length) => {
    const { open, handler } = await bodyServer();
    const { outgoing, answer } = open(type, { expect: '100-continue', 'content-length': length });
    const onContinue = vi.fn();
    outgoing.on('continue', onContinue);
    expect((await answer()).status).toBe(status);
    expect(onContinue).not.toHaveBeenCalled();
    expect(handler).not.toHaveBeenCalled();
  });

  test('an acceptable body is asked for', async () => {
    const { open, received } = await bodyServer();
    const { outgoing, answer } = open(JSON_TYPE, { expect: '100-continue', 'content-length': 2 });
    await once(outgoing, 'continue');
    outgoing.end('[]');
    expect((await answer()).status).toBe(200);
    expect(received).toEqual([[]]);
  });
});

test.each([
  ['lists', (depth) => '['.repeat(depth) + ']'.repeat(depth)],
  ['objects', (depth) => '{"a":'.repeat(depth) + '1' + '}'.repeat(depth)],
])('JSON %s may be nested 128 deep', async (_, nest) => {
  const { send, handler } = await bodyServer();
  for (const depth of [129, 100_000]) expect(await send(JSON_TYPE, nest(depth))).toMatchObject(naming(400, '128'));
  expect(handler).not.toHaveBeenCalled();
  expect((await send(JSON_TYPE, nest(128))).status).toBe(200);
});

test('a body that stalls is a 408 after timeout.payload', async () => {
  const { open, handler } = await bodyServer({ timeout: { payload: 30 } });
  const { outgoing, answer } = open(JSON_TYPE);
  outgoing.write('[');
  expect(await answer()).toMatchObject(naming(408, '30 ms'));
  expect(handler).not.toHaveBeenCalled();
});

describe('types', () => {
  test.each([
    [undefined, 'image/png'],
    [undefined, 'application/xml'],
    [undefined, MULTIPART_TYPE],
    [JSON_TYPE, 'text/plain'],
    [JSON_TYPE, 'application/json-seq'],
    [JSON_TYPE, 'application/merge-patch+json'],
    [JSON_TYPE, 'text/plain; type=application/json'],
    [['image/*', 'text/csv'], 'imagery/png'],
    ['text/csv', undefined],
  ])('accepts: %j refuses %s with 415', async (accepts, type) => {
    const { send, handler } = await bodyServer({ body: { accepts } });
    expect(await send(type, '{}')).toMatchObject(naming(415, [accepts ?? 'JSON'].flat().join(', ')));
    expect(handler).not.toHaveBeenCalled();
  });

  test.each([
    [undefined, 'application/octet-stream', bytes('{}')],
    ['Text/CSV', 'TEXT/csv; header=present', '{}'],
    [['image/*', JSON_TYPE], 'image/png', bytes('{}')],
    [['image/*', JSON_TYPE], JSON_TYPE, {}],
    ['*/*', 'application/xml', bytes('{}')],
    ['*/*', MULTIPART_TYPE, bytes('{}')],
  ])('accepts: %j takes %s', async (accepts, type, value) => {
    const { send, received } = await bodyServer({ body: { accepts } });
    await send(type, '{}');
    expect(received).toEqual([value]);
  });

  test('a Content-Type that is no media type is a 400', async () => {
    const { send, handler } = await bodyServer();
    expect(await send('json', '{}')).toMatchObject(naming(400, 'Content-Type'));
    expect(handler).not.toHaveBeenCalled();
  });
});

describe.each([
  ['stream', readUpload],
  ['data', undefined],
])('multipart with output: %s', (output, read) => {
  const start = () => bodyServer({ body: { ...UPLOAD, output, maxBytes: 4 * MIB } }, read);

  test.each([
    ['1000 parts', (extra) => form(...Array(1000 + extra).fill(field('a', 'b')))],
    ['1000 parts', (extra) => form(...Array(1000 + extra).fill(file('a', '')))],
    [`${MIB} bytes`, (extra) => form(field('a', 'b'.repeat(MIB + extra)))],
  ])('takes %s and no more (%#)', async (limit, build) => {
    const { send, received } = await start();
    expect(await send(MULTIPART_TYPE, build(1))).toMatchObject(naming(413, limit));
    expect(received).toEqual([]);
    expect((await send(MULTIPART_TYPE, build(0))).status).toBe(200);
  });

  test('part headers over 16 KiB are refused, not cut off', async () => {
    const { send, received } = await start();
    const build = (size) => form(partHead(`name="a"; filename="${'n'.repeat(size)}.txt"`, 'text/plain'), 'text\r\n');
    expect([400, 413]).toContain((await send(MULTIPART_TYPE, build(17 * KIB))).status);
    expect(received).toEqual([]);
    expect((await send(MULTIPART_TYPE, build(15 * KIB))).status).toBe(200);
  });
});
