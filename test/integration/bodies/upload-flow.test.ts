import { once } from 'node:events';
import { PassThrough, Writable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import {
  bodyServer,
  bytes,
  deferred,
  field,
  file,
  fileHead,
  form,
  KIB,
  LAST_BOUNDARY,
  MIB,
  MULTIPART_TYPE,
  readUpload,
  UPLOAD,
} from '../../support/bodies';

const ROOMY = { body: { ...UPLOAD, maxBytes: 1024 * MIB } };
const firstPart = async (parts) => (await parts[Symbol.asyncIterator]().next()).value;

test('a handler that is not reading holds the client back, and later gets every byte', async () => {
  const [started, resume] = [deferred(), deferred()];
  const { open, client, received } = await bodyServer(ROOMY, async (parts) => {
    let size = 0;
    for await (const { stream } of parts) {
      await once(stream, 'readable');
      started.resolve();
      await resume.promise;
      for await (const chunk of stream) size += chunk.length;
    }
    return size;
  });
  const { outgoing, answer } = open(MULTIPART_TYPE);
  const block = Buffer.alloc(MIB, 'a');
  let sent = 0;
  async function* body() {
    yield fileHead('big.bin');
    for (; sent < 128; sent++) yield block;
    yield `\r\n${LAST_BOUNDARY}`;
  }
  const sending = pipeline(body, outgoing);
  await started.promise;

  // The upload has stalled once it makes no progress over many round trips to the same server.
  for (let quiet = 0, last = sent; quiet < 20; last = sent) {
    await client.get('/other');
    quiet = sent === last ? quiet + 1 : 0;
  }
  expect(sent).toBeLessThan(64);

  resume.resolve();
  await Promise.all([sending, answer()]);
  expect(received).toEqual([128 * MIB]);
});

describe('an upload that does not arrive whole', () => {
  /** Reads the first file, and swallows its failure as a careless handler would. */
  async function watchFile(options = {}) {
    const [started, outcome] = [deferred(), deferred()];
    const server = await bodyServer({ body: { ...UPLOAD, maxBytes: 64 * KIB }, ...options }, async (parts) => {
      const { stream } = await firstPart(parts);
      started.resolve();
      await buffer(stream).then(outcome.resolve, outcome.resolve);
    });
    return { ...server, started: started.promise, outcome: outcome.promise };
  }

  test.each([
    ['ends without its last boundary', 400, (outgoing) => outgoing.end('more')],
    ['ends inside its last boundary', 400, (outgoing) => outgoing.end('\r\n--cut-')],
    ['grows too big in chunks', 413, (outgoing) => outgoing.write(Buffer.alloc(64 * KIB))],
  ])('and %s fails the stream and gives %i', async (_, status, finish) => {
    const { open, started, outcome, logsAt } = await watchFile();
    const { outgoing, response } = open(MULTIPART_TYPE);
    outgoing.write(`${fileHead('a.txt')}the start`);
    await started;
    finish(outgoing);
    expect((await response).statusCode).toBe(status);
    expect(await outcome).toBeInstanceOf(Error);
    expect(logsAt('error')).toEqual([]);
  });

  test.each([
    ['left a chunked body', {}, (outgoing) => outgoing.destroy()],
    ['left before its stated length', { 'content-length': KIB }, (outgoing) => outgoing.destroy()],
    ['closed its half of the connection', {}, (outgoing) => outgoing.socket.end()],
  ])('because the client %s fails the stream', async (_, headers, leave) => {
    const { open, started, outcome, decision, logsAt } = await watchFile();
    const { outgoing } = open(MULTIPART_TYPE, headers);
    outgoing.write(`${fileHead('a.txt')}the start`);
    await started;
    leave(outgoing);
    expect(await outcome).toBeInstanceOf(Error);
    expect((await decision).statusCode).toBeGreaterThanOrEqual(400);
    expect(logsAt('error')).toEqual([]);
  });

  test('because the client left fails a stream that nobody is reading', async () => {
    const handed = deferred();
    const { open } = await bodyServer(ROOMY, async (parts) => {
      const { stream } = await firstPart(parts);
      handed.resolve(stream);
      await once(stream, 'close');
    });
    const { outgoing } = open(MULTIPART_TYPE);
    outgoing.write(`${fileHead('a.txt')}the start`);
    const stream = await handed.promise;
    outgoing.destroy();
    expect((await once(stream, 'error'))[0].message).toContain('cut short');
  });

  test('in time is a 408', async () => {
    const { open, received } = await bodyServer({ body: UPLOAD, timeout: { payload: 30 } }, readUpload);
    const { outgoing, answer } = open(MULTIPART_TYPE);
    outgoing.write(`${fileHead('a.txt')}the start`);
    expect((await answer()).status).toBe(408);
    expect(received).toEqual([]);
  });

  test('is a 400 wherever it is cut, and no part of it looks complete before it is', async () => {
    const whole: string[] = [];
    const { send, received } = await bodyServer({ body: UPLOAD }, async (parts) => {
      for await (const part of parts) whole.push(part.value ?? (await text(part.stream)));
    });
    const body = form(field('a', 'the field'), file('a.txt', 'the file'));
    for (let length = 0; length < body.length - '\r\n'.length; length++) {
      expect((await send(MULTIPART_TYPE, body.subarray(0, length))).status, `${length} bytes`).toBe(400);
    }
    expect(whole.filter((value) => value !== 'the field' && value !== 'the file')).toEqual([]);
    expect(received).toEqual([]);
  });

  test("never reaches the handler with output: 'data'", async () => {
    const { send, sendChunked, handler } = await bodyServer({ body: { ...UPLOAD, output: 'data', maxBytes: KIB } });
    expect((await send(MULTIPART_TYPE, file('a.txt', 'text'))).status).toBe(400);
    expect((await sendChunked(MULTIPART_TYPE, form(file('a.txt', 'a'.repeat(KIB))))).status).toBe(413);
    expect(handler).not.toHaveBeenCalled();
  });
});

describe('skipping', () => {
  const TWO_FILES = form(file('skip.bin', Buffer.alloc(2 * MIB)), file('keep.txt', 'kept'), field('a', 'b'));
  /** Fails once the next part has been asked for. */
  const fullDisk = () =>
    new Writable({
      write: (_chunk, _encoding, done) => void setImmediate(() => setImmediate(done, new Error('disk full'))),
    });

  test.each([
    ['never touches', () => {}],
    ['resumes', (stream) => stream.resume()],
    ['destroys', (stream) => stream.destroy()],
    ['peeks at', (stream) => once(stream, 'readable').then(() => stream.read(4))],
    ['reads one chunk of', (stream) => stream.take(1).toArray()],
    ['takes one step of an iterator over', (stream) => stream[Symbol.asyncIterator]().next()],
    ['pipes to a failing target', (stream) => pipeline(stream, new PassThrough().destroy()).catch(() => {})],
    ['leaves piped to a target that fails later', (stream) => void stream.pipe(fullDisk().on('error', () => {}))],
  ])('a file that the handler %s does not hold up the next parts', { timeout: 10_000 }, async (_, touch) => {
    const { send, received } = await bodyServer(ROOMY, async (parts) => {
      const values: string[] = [];
      for await (const part of parts) {
        if (part.filename === 'skip.bin') await touch(part.stream);
        else values.push(part.value ?? (await text(part.stream)));
      }
      return values;
    });
    expect((await send(MULTIPART_TYPE, TWO_FILES)).status).toBe(200);
    expect(received).toEqual([['kept', 'b']]);
  });

  test('a file that is still being read is waited for', async () => {
    const { send, received } = await bodyServer(ROOMY, async (parts) => {
      const reads: Promise<Buffer>[] = [];
      for await (const { stream } of parts) if (stream) reads.push(buffer(stream));
      return (await Promise.all(reads)).map(({ length }) => length);
    });
    await send(MULTIPART_TYPE, TWO_FILES);
    expect(received).toEqual([[2 * MIB, 4]]);
  });

  test('a skipped file fails when it is read later, and does not pass for an empty one', async () => {
    const { send, received } = await bodyServer(ROOMY, async (parts) => {
      const all: any[] = [];
      for await (const part of parts) all.push(part);
      return buffer(all[0].stream).catch((error) => error.message);
    });
    await send(MULTIPART_TYPE, TWO_FILES);
    expect(received).toEqual([expect.stringContaining('skipped')]);
  });

  test('a skipped file counts towards the size limit', async () => {
    const { sendChunked, received } = await bodyServer({ body: UPLOAD }, async (parts) => {
      for await (const part of parts) void part;
    });
    expect((await sendChunked(MULTIPART_TYPE, TWO_FILES)).status).toBe(413);
    expect(received).toEqual([]);
  });

  test.each([
    ['reads no part', 200, () => {}],
    ['stops at the first part', 200, firstPart],
    ['throws', 500, (parts) => firstPart(parts).then(() => Promise.reject(new Error('disk full')))],
  ])('a handler that %s answers without waiting for the rest', async (_, status, read) => {
    const { open } = await bodyServer(ROOMY, read);
    const { outgoing, answer } = open(MULTIPART_TYPE, { connection: 'keep-alive' });
    outgoing.write(bytes(fileHead('a.bin'), Buffer.alloc(MIB)));
    expect(await answer()).toMatchObject({ status, headers: { connection: 'close' } });
  });
});
