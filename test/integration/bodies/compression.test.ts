import { buffer } from 'node:stream/consumers';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import {
  bodyServer,
  bytes,
  file,
  form,
  FORM_TYPE,
  JSON_TYPE,
  KIB,
  MULTIPART_TYPE,
  readUpload,
  UPLOAD,
} from '../../support/bodies';

const GZIP = { 'content-encoding': 'gzip' };
const CODINGS = [
  ['gzip', gzipSync],
  ['GZip', gzipSync],
  ['x-gzip', gzipSync],
  ['deflate', deflateSync],
  ['br', brotliCompressSync],
] as const;

test.each([...CODINGS, ['identity', bytes]])('JSON, forms and text are read through %s', async (coding, compress) => {
  const { send, received } = await bodyServer();
  const headers = { 'content-encoding': coding };
  await send(JSON_TYPE, compress('\ufeff{"a":"é"}'), headers);
  await send(FORM_TYPE, compress('a=%C3%A9'), headers);
  await send('text/plain', compress('é'), headers);
  expect(received).toEqual([{ a: 'é' }, { a: 'é' }, 'é']);
});

test.each(CODINGS)('the size limit counts the bytes that come out of %s', async (coding, compress) => {
  const { send, received } = await bodyServer({ body: { maxBytes: KIB } });
  const headers = { 'content-encoding': coding };
  expect((await send('text/plain', compress('a'.repeat(KIB + 1)), headers)).status).toBe(413);
  expect((await send('text/plain', compress('a'.repeat(KIB)), headers)).status).toBe(200);
  expect(received).toEqual(['a'.repeat(KIB)]);
});

test.each(CODINGS)('%s data without its end is a 400', async (coding, compress) => {
  const { send, handler } = await bodyServer();
  const answer = await send('text/plain', compress('some text').subarray(0, -2), { 'content-encoding': coding });
  expect(answer).toMatchObject({ status: 400, message: expect.stringContaining(coding.toLowerCase()) });
  expect(handler).not.toHaveBeenCalled();
});

test.each([
  ['is not compressed', bytes('plain text')],
  ['fails its checksum', bytes(gzipSync('text').subarray(0, -8), [0, 0, 0, 0, 4, 0, 0, 0])],
])('a gzip body that %s is a 400', async (_, body) => {
  const { send, handler } = await bodyServer();
  expect((await send('text/plain', body, GZIP)).status).toBe(400);
  expect(handler).not.toHaveBeenCalled();
});

test('reads every member of a gzip body', async () => {
  const { send, received } = await bodyServer();
  await send('text/plain', bytes(gzipSync('one '), gzipSync('two')), GZIP);
  expect(received).toEqual(['one two']);
});

test('the limit also holds for compressed bytes that come to nothing', async () => {
  const { sendChunked, handler } = await bodyServer({ body: { maxBytes: KIB } });
  expect((await sendChunked('text/plain', bytes(...Array(100).fill(gzipSync(''))), GZIP)).status).toBe(413);
  expect(handler).not.toHaveBeenCalled();
});

test.each(['zstd', 'gzip, br', 'constructor'])('the content encoding %j is a 415', async (coding) => {
  const { send, handler } = await bodyServer();
  const answer = await send(JSON_TYPE, '{}', { 'content-encoding': coding });
  expect(answer).toMatchObject({ status: 415, message: expect.stringContaining(coding) });
  expect(handler).not.toHaveBeenCalled();
});

test('a streamed body is decompressed', async () => {
  const { send, received } = await bodyServer({ body: { output: 'stream' } }, buffer);
  await send('text/csv', gzipSync('a,b'), GZIP);
  expect(received).toEqual([bytes('a,b')]);
});

test('an upload is decompressed', async () => {
  const { send, received } = await bodyServer({ body: UPLOAD }, readUpload);
  await send(MULTIPART_TYPE, gzipSync(form(file('a.txt', 'text'))), GZIP);
  expect(received).toMatchObject([[{ filename: 'a.txt', content: bytes('text') }]]);
});

test.each(['gzip', 'zstd'])('parse: false leaves %s bytes as they were sent', async (coding) => {
  const { send, received } = await bodyServer({ body: { parse: false } });
  await send(JSON_TYPE, gzipSync('{}'), { 'content-encoding': coding });
  expect(received).toEqual([gzipSync('{}')]);
});
