import fc from 'fast-check';
import { createHttpServer } from 'hapi-gatehouse';
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { bytes, replyServer } from '../../support/bodies';

describe('renderHtml', () => {
  const page = (response) => response.renderHtml({ body: '<p>Entrée</p>' });
  const policyOf = ({ headers }) => headers['content-security-policy'].split('; ');

  test('sends the markup under a strict policy, and uncached', async () => {
    const { client } = await replyServer(page);
    const answer = await client.get('/').expect(200, '<p>Entrée</p>');
    expect(answer.headers).toMatchObject({
      'content-type': 'text/html; charset=utf-8',
      'x-content-type-options': 'nosniff',
      'cache-control': expect.stringContaining('no-store'),
    });
    expect(policyOf(answer)).toEqual([
      "default-src 'self'",
      "script-src 'self'",
      "style-src 'self'",
      "object-src 'none'",
      "base-uri 'none'",
      "form-action 'self'",
      "frame-ancestors 'none'",
    ]);
  });

  test('the csp option replaces and adds directives, and keeps the rest', async () => {
    const csp = { 'script-src': ['https://cdn.example.com'], 'img-src': ['data:'], 'upgrade-insecure-requests': [] };
    const { client } = await replyServer(page, { csp });
    const policy = policyOf(await client.get('/'));
    expect(policy).not.toContain("script-src 'self'");
    expect(policy).toEqual(
      expect.arrayContaining([
        'script-src https://cdn.example.com',
        'img-src data:',
        'upgrade-insecure-requests',
        "object-src 'none'",
      ]),
    );
  });

  test("a page's own header replaces the policy", async () => {
    const headers = { 'Content-Security-Policy': "default-src 'none'" };
    const { client } = await replyServer((response) => response.renderHtml({ body: '', headers }));
    expect(policyOf(await client.get('/').expect(200))).toEqual(["default-src 'none'"]);
  });

  test.each([
    "default-src 'self'",
    { 'img-src': 'data:' },
    { imgSrc: ['data:'] },
    { 'img-src': ['data:; script-src *'] },
    { 'img-src': ['data:\r\n'] },
  ])('csp: %j is an error at set-up', (csp: any) => {
    expect(() => createHttpServer({ csp })).toThrow(/"csp"/);
  });
});

describe.each([
  ['renderJs', 'text/javascript; charset=utf-8'],
  ['renderCss', 'text/css; charset=utf-8'],
])('%s', (method, type) => {
  test('has its type, and may be stored for revalidation', async () => {
    const { client } = await replyServer((response) => response[method]({ body: bytes('/* é */') }));
    const { headers, text } = await client.get('/').buffer().expect(200);
    expect(text).toBe('/* é */');
    expect(headers).toMatchObject({ 'content-type': type, 'cache-control': 'private, no-cache' });
  });

  test.each([
    ['a short body', '/* a */', 'gzip'],
    ['a long body', '/* a */'.repeat(1000), 'identity'],
    ['a compressed body', '/* a */'.repeat(1000), 'gzip'],
  ])('answers 304 for %s until it changes', async (_, first, coding) => {
    let body = first;
    const { client } = await replyServer((response) => response[method]({ body }));
    const get = () => client.get('/').set('accept-encoding', coding);
    const { etag } = (await get()).headers;
    expect(await get().set('if-none-match', etag)).toMatchObject({ status: 304, headers: { etag } });
    // A proxy may weaken the tag, or send it along with others.
    for (const sent of [etag.replace(/^"/, 'W/"'), `"other", ${etag}`]) {
      await get().set('if-none-match', sent).expect(304);
    }
    body += ' ';
    expect((await get().set('if-none-match', etag).expect(200)).headers.etag).not.toBe(etag);
  });

  test('takes a cache-control of your own', async () => {
    const headers = { 'cache-control': 'public, max-age=60' };
    const { client } = await replyServer((response) => response[method]({ body: '', headers }));
    expect(await client.get('/')).toMatchObject({ status: 200, headers });
  });
});

describe('response.file', () => {
  const CONTENT = bytes([0, 0xff, 0x80], 'text');

  test.each([
    ['a Buffer', () => CONTENT],
    ['a stream', () => Readable.from([CONTENT])],
    ['a File', () => new File([CONTENT], 'other.html', { type: 'text/html' })],
  ])('sends %s unchanged, as a download', async (_, make) => {
    const { client } = await replyServer((response) => response.file({ body: make(), filename: 'page.html' }));
    const { body, headers } = await client.get('/').expect(200);
    expect(body).toEqual(CONTENT);
    expect(headers).toMatchObject({
      'content-type': 'application/octet-stream',
      'content-disposition': 'attachment; filename="page.html"',
    });
  });

  test('takes a content type', async () => {
    const headers = { 'Content-Type': 'text/csv' };
    const { client } = await replyServer((response) => response.file({ body: 'é', filename: 'a.csv', headers }));
    expect(await client.get('/')).toMatchObject({ text: 'é', headers: { 'content-type': 'text/csv; charset=utf-8' } });
  });

  test.each([
    ['Entrée 報告.pdf', `filename="Entr_e __.pdf"; filename*=UTF-8''Entr%C3%A9e%20%E5%A0%B1%E5%91%8A.pdf`],
    ['a"; b.txt', `filename="a__ b.txt"; filename*=UTF-8''a%22%3B%20b.txt`],
    ["50% (it's).txt", `filename="50_ (it's).txt"; filename*=UTF-8''50%25%20%28it%27s%29.txt`],
    ['a\r\nSet-Cookie: b', 'filename="a__Set-Cookie: b"'],
    ['../a\\b.txt', 'filename=".._a_b.txt"'],
    ['a\u202etxt.exe', 'filename="a_txt.exe"'],
    ['\ud83d.txt', `filename="_.txt"; filename*=UTF-8''%EF%BF%BD.txt`],
  ])('names %j safely', async (filename, parameters) => {
    const { client } = await replyServer((response) => response.file({ body: 'text', filename }));
    expect((await client.get('/')).headers['content-disposition']).toBe(`attachment; ${parameters}`);
  });

  test('any name gives a well-formed header, even the empty one that an upload can have', async () => {
    const names = ['', ...fc.sample(fc.string({ unit: 'binary' }), { seed: 7, numRuns: 50 })];
    const { client } = await replyServer((response) => response.file({ body: 'text', filename: names.pop() }));
    while (names.length > 0) {
      expect((await client.get('/').expect(200)).headers['content-disposition']).toMatch(
        /^attachment(; filename="[ !#-[\]-~]+"(; filename\*=UTF-8''[\w%.!~-]+)?)?$/,
      );
    }
  });
});
