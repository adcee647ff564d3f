import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  bodyServer,
  BOUNDARY,
  bytes,
  field,
  file,
  fileHead,
  form,
  LAST_BOUNDARY,
  MULTIPART_TYPE,
  partHead,
  readUpload,
  UPLOAD,
} from '../../support/bodies';

const uploadServer = () => bodyServer({ body: UPLOAD }, readUpload);
const NAME = 'Entrée 報告.pdf';
const CONTENT = bytes([0, 0xff, 0xfe], '\r\n--\r\n');

function postForm(port) {
  const body = new FormData();
  body.append('tag', 'é');
  body.append('report', new File([CONTENT], NAME, { type: 'application/pdf' }));
  body.append('tag', '');
  return fetch(`http://127.0.0.1:${port}/`, { method: 'POST', body });
}

test('a FormData arrives as plain parts, in the order sent', async () => {
  const { port, received } = await uploadServer();
  await postForm(port);
  expect(received[0]).toEqual([
    { type: 'field', name: 'tag', value: 'é' },
    { type: 'file', name: 'report', filename: NAME, contentType: 'application/pdf', content: CONTENT },
    { type: 'field', name: 'tag', value: '' },
  ]);
});

test("output: 'data' gives the validator an object with web Files", async () => {
  const { port, received } = await bodyServer({ body: { accepts: 'multipart/form-data' } });
  await postForm(port);
  const [{ tag, report }] = received;
  expect(tag).toEqual(['é', '']);
  expect(report).toBeInstanceOf(File);
  expect([report.name, report.type, Buffer.from(await report.arrayBuffer())]).toEqual([
    NAME,
    'application/pdf',
    CONTENT,
  ]);
});

test.each([
  [`filename="${NAME}"`, NAME],
  [`filename="fallback"; filename*=UTF-8''${encodeURIComponent(NAME)}`, NAME],
  [`filename*=iso-8859-1'fr'Entr%E9e.pdf`, 'Entrée.pdf'],
  ['FILENAME=bare.txt', 'bare.txt'],
  ['filename="a; name=b.txt"', 'a; name=b.txt'],
  ['filename="say %22hi%22.txt"', 'say "hi".txt'],
  ['filename="say \\"hi\\".txt"', 'say "hi".txt'],
  ['filename="100%25 a+b.txt"', '100%25 a+b.txt'],
  ['filename="C:\\Users\\editor\\a.txt"', 'a.txt'],
  ['filename="../../a.txt"', 'a.txt'],
  [`filename*=UTF-8''..%2Fa%00%0A.txt`, 'a__.txt'],
  ['filename=".."', ''],
  ['filename=""', ''],
])('%s names the file %j', async (parameters, filename) => {
  const { send, received } = await uploadServer();
  await send(MULTIPART_TYPE, form(partHead(`name="f"; ${parameters}`), 'text\r\n'));
  expect(received).toMatchObject([[{ type: 'file', name: 'f', filename }]]);
});

test('a field is read in the charset that its part declares', async () => {
  const { send, received } = await uploadServer();
  await send(MULTIPART_TYPE, form(field('plat', Buffer.from('Entrée', 'latin1'), 'text/plain; charset=iso-8859-1')));
  expect(received).toMatchObject([[{ value: 'Entrée' }]]);
});

test('bytes without a file name are a file, not text', async () => {
  const { send, received } = await uploadServer();
  await send(MULTIPART_TYPE, form(field('blob', CONTENT, 'application/octet-stream')));
  expect(received).toMatchObject([[{ type: 'file', filename: '', content: CONTENT }]]);
});

test.each([
  ['a preamble and an epilogue', MULTIPART_TYPE, bytes('before\r\n', form(field('a', 'b')), 'after')],
  ['no line break at the end', MULTIPART_TYPE, form(field('a', 'b')).subarray(0, -2)],
  ['a quoted boundary and capitals', `Multipart/Form-Data; Boundary="${BOUNDARY}"`, form(field('a', 'b'))],
  ['a folded header', MULTIPART_TYPE, form(partHead('\r\n name="a"'), 'b\r\n')],
])('reads a form with %s', async (_, type, body) => {
  const { send, received } = await uploadServer();
  await send(type, body);
  expect(received).toEqual([[{ type: 'field', name: 'a', value: 'b' }]]);
});

test('a form without parts is empty', async () => {
  const { send, received } = await uploadServer();
  await send(MULTIPART_TYPE, LAST_BOUNDARY);
  expect(received).toEqual([[]]);
});

describe.each([
  ['stream', readUpload],
  ['data', undefined],
])('with output: %s', (output, read) => {
  const headless = (headers) => form(`--${BOUNDARY}\r\n${headers}\r\ntext\r\n`);

  test.each([
    ['no boundary', 'multipart/form-data', form(field('a', 'b')), 'boundary'],
    ['a boundary of 201 characters', `multipart/form-data; boundary=${'b'.repeat(201)}`, form(), 'boundary'],
    ['another boundary', 'multipart/form-data; boundary=other', form(field('a', 'b')), 'boundary'],
    ['padding after a boundary', MULTIPART_TYPE, String(form(field('a', 'b'))).replace('\r\n', ' \r\n'), 'part'],
    ['a part without headers', MULTIPART_TYPE, headless(''), 'Content-Disposition'],
    ['a part without a name', MULTIPART_TYPE, headless('Content-Disposition: form-data\r\n'), 'name'],
    ['a part named __proto__', MULTIPART_TYPE, form(field('__proto__', 'b')), '__proto__'],
    ['a field that is not UTF-8', MULTIPART_TYPE, form(field('a', bytes([0xe9]))), 'UTF-8'],
    ['a file name that is not UTF-8', MULTIPART_TYPE, form(Buffer.from(fileHead('é'), 'latin1'), '\r\n'), 'UTF-8'],
  ])('%s is a 400', async (_, type, body, words) => {
    const { send, received } = await bodyServer({ body: { ...UPLOAD, output } }, read);
    expect(await send(type, body)).toMatchObject({ status: 400, message: expect.stringContaining(words) });
    expect(received).toEqual([]);
  });
});

test.each([
  ['JSON', 'application/json', '{}'],
  ['no body', undefined, ''],
])('a streamed upload route refuses %s with 415', async (_, type, body) => {
  const { send, handler } = await uploadServer();
  expect((await send(type, body)).status).toBe(415);
  expect(handler).not.toHaveBeenCalled();
});

describe('however the body is split', () => {
  /** Each piece is a chunk of its own. A slow reader would get them joined, so each is given a turn to arrive. */
  async function sendPieces(open, body, cuts) {
    const { outgoing, answer } = open(MULTIPART_TYPE);
    outgoing.setNoDelay(true);
    const edges = [...new Set([0, ...cuts, body.length])].sort((a, b) => a - b);
    for (let index = 1; index < edges.length; index++) {
      await new Promise((resolve) => outgoing.write(body.subarray(edges[index - 1], edges[index]), resolve));
      for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
    }
    outgoing.end();
    return answer();
  }

  test('a form cut at each byte in turn, or at all of them, arrives unchanged', async () => {
    const { open, received } = await uploadServer();
    const body = form(field('é', ''), file('報.txt', '\r\n--cut\r'), field('b', '-'));
    const places = [...body.keys()];
    for (const cuts of [[], places, ...places.map((place) => [place])]) {
      expect({ cuts, ...(await sendPieces(open, body, cuts)) }).toMatchObject({ cuts, status: 200 });
      expect(received.pop(), `cut at ${cuts}`).toMatchObject([
        { name: 'é', value: '' },
        { filename: '報.txt', content: bytes('\r\n--cut\r') },
        { name: 'b', value: '-' },
      ]);
    }
  });

  test('any form in any chunks arrives unchanged', async () => {
    const { open, received } = await uploadServer();
    const name = fc.string({ unit: fc.constantFrom(..."ab é報😀;='-"), minLength: 1 });
    const nearBoundary = fc.constantFrom('\r', '\n', '\r\n', '-', '--', `\r\n--${BOUNDARY.slice(0, -1)}`, '\r\n\r\n');
    const text = fc.array(fc.oneof(nearBoundary, fc.string({ unit: 'grapheme' }))).map((pieces) => pieces.join(''));
    const content = fc.array(fc.oneof(nearBoundary, fc.uint8Array())).map((pieces) => bytes(...pieces));
    const part = fc.oneof(fc.record({ name, value: text }), fc.record({ filename: name, content }));

    const property = fc.asyncProperty(fc.array(part), fc.array(fc.nat(), { maxLength: 40 }), async (parts, picks) => {
      const body = form(...parts.map((p: any) => (p.content ? file(p.filename, p.content) : field(p.name, p.value))));
      const cuts = picks.map((pick) => pick % body.length);
      expect((await sendPieces(open, body, cuts)).status).toBe(200);
      expect(received.pop()).toMatchObject(parts);
    });
    await fc.assert(property, { seed: 7, numRuns: 150 });
  });
});
