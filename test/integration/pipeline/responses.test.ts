import { createResponseError } from 'hapi-gatehouse';
import { PassThrough, Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { INTERNAL_ERROR, serverAnswering } from '../../support/pipeline';

const JSON_TYPE = 'application/json; charset=utf-8';
const TEXT = 'text/plain; charset=utf-8';
const BYTES = 'application/octet-stream';
const textOf = (reply) => (Buffer.isBuffer(reply.body) ? reply.body.toString() : (reply.text ?? ''));

describe('a success', () => {
  it.each([
    ['ok', {}, 200, 'body'],
    ['created', {}, 201, 'body'],
    ['accepted', {}, 202, 'body'],
    ['noContent', {}, 204, ''],
    ['notModified', {}, 304, ''],
    ['custom', { statusCode: 207 }, 207, 'body'],
  ])('from %s(%j) is %i', async (method, options, status, text) => {
    const { api } = await serverAnswering((response) =>
      response[method]({ body: 'body', headers: { 'X-Own': 'yes' }, ...options }),
    );
    expect(textOf(await api.get('/').expect(status).expect('x-own', 'yes'))).toBe(text);
  });

  it.each([
    ['nothing', () => undefined, undefined, ''],
    ['an empty string', () => '', TEXT, ''],
    ['markup', () => '<b>é</b>', TEXT, '<b>é</b>'],
    ['long markup', () => '<b>'.repeat(1000), TEXT, '<b>'.repeat(1000)],
    ['an object', () => ({ statusCode: 500 }), JSON_TYPE, '{"statusCode":500}'],
    ['a long list', () => Array(1000).fill(1), JSON_TYPE, JSON.stringify(Array(1000).fill(1))],
    ['null', () => null, JSON_TYPE, 'null'],
    ['false', () => false, JSON_TYPE, 'false'],
    ['zero', () => 0, JSON_TYPE, '0'],
    ['a Buffer', () => Buffer.from('bytes'), BYTES, 'bytes'],
    ['part of a typed array', () => new Uint8Array([97, 98, 99]).subarray(1), BYTES, 'bc'],
    ['a stream', () => Readable.from(['a', 'b']), BYTES, 'ab'],
    ['an empty stream', () => Readable.from([]), BYTES, ''],
    ['a web stream', () => new Blob(['web']).stream(), BYTES, 'web'],
    ['a Blob', () => new Blob(['blob']), BYTES, 'blob'],
  ])('sends %s', async (_, body, type, text) => {
    const { api } = await serverAnswering((response) => response.ok({ body: body() }));
    const reply = await api.get('/').buffer().expect(200);
    expect([reply.headers['content-type'], textOf(reply)]).toEqual([type, text]);
  });

  it('answers HEAD with the headers of GET', async () => {
    const { api } = await serverAnswering((response) => response.ok({ body: 'é' }));
    expect(textOf(await api.head('/').expect(200).expect('content-length', '2'))).toBe('');
  });

  it('closes a stream that HEAD does not read', async () => {
    const stream = new PassThrough();
    stream.write('a');
    const closed = new Promise((resolve) => stream.once('close', resolve));
    const { api } = await serverAnswering((response) => response.ok({ body: stream }));
    await api.head('/').expect(200);
    await closed;
  });

  it('counts the length itself', async () => {
    const { api } = await serverAnswering((response) =>
      response.ok({ body: 'four', headers: { 'content-length': 2 } }),
    );
    await api.get('/').expect(200, 'four');
  });

  it.each([undefined, 'body'])('becomes 304 when its ETag matches, with the body %j', async (body) => {
    const { api } = await serverAnswering((response) => response.ok({ body, headers: { etag: '"v1"' } }));
    await api.get('/').set('if-none-match', '"v0"').expect(200);
    await api.get('/').set('if-none-match', '"v1"').expect(304);
  });
});

describe('a redirect', () => {
  it.each([undefined, 301, 302, 303, 307, 308])('takes the status %s', async (statusCode) => {
    const { api } = await serverAnswering((response) =>
      response.redirected({ statusCode, headers: { Location: '/é' } }),
    );
    await api
      .get('/')
      .expect(statusCode ?? 302)
      .expect('location', '/%C3%A9');
  });
});

describe('an error', () => {
  it.each([
    ['badRequest', undefined, 400, 'Bad Request'],
    ['unauthorized', undefined, 401, 'Unauthorized'],
    ['forbidden', undefined, 403, 'Forbidden'],
    ['notFound', undefined, 404, 'Not Found'],
    ['conflict', undefined, 409, 'Conflict'],
    ['unprocessableContent', undefined, 422, 'Unprocessable Entity'],
    ['tooManyRequests', undefined, 429, 'Too Many Requests'],
    ['internalError', undefined, 500, 'Internal Server Error'],
    ['serviceUnavailable', undefined, 503, 'Service Unavailable'],
    ['customError', { statusCode: 410 }, 410, 'Gone'],
    ['customError', { statusCode: 599 }, 599, 'Unknown'],
    ['custom', { statusCode: 502 }, 502, 'Bad Gateway'],
  ])('from %s(%j) is %i, with the reason phrase as its message', async (method, options, statusCode, error) => {
    const { api } = await serverAnswering((response) => response[method](options));
    await api.get('/').expect('content-type', JSON_TYPE).expect(statusCode, { statusCode, error, message: error });
  });

  const details = { data: { id: 7 }, errorCode: 'taken', docLink: 'https://docs.example.com/taken' };

  it.each([
    ['a string', 'Taken', {}],
    ['an Error, without its other fields', Object.assign(new Error('Taken'), { sql: 'secret' }), {}],
    ['a message with attributes', { message: 'Taken', attributes: { id: 7 } }, { attributes: { id: 7 } }],
    [
      'large attributes',
      { message: 'Taken', attributes: { a: 'a'.repeat(5000) } },
      { attributes: { a: 'a'.repeat(5000) } },
    ],
    ['createResponseError', createResponseError(new Error('Taken'), details), { attributes: details }],
    ['createResponseError without details', createResponseError('Taken'), {}],
  ])('takes %s', async (_, body, extra) => {
    const { api } = await serverAnswering((response) => response.conflict({ body, reason: 'secret' }));
    await api.get('/').expect(409, { statusCode: 409, error: 'Conflict', message: 'Taken', ...extra });
  });
});

describe('a broken handler', () => {
  const circular = {};
  circular.self = circular;
  const failingStream = () =>
    new Readable({
      read() {
        this.destroy(new Error('disk gone'));
      },
    });

  it.each([
    ['throws', () => JSON.parse('{'), /JSON/],
    ['rejects', () => Promise.reject(new Error('secret')), /secret/],
    ['returns nothing', () => {}, /GET \/ returned undefined/],
    ['returns a plain value', () => ({ title: 'a' }), /must return a response/],
    ['returns a look-alike', (response) => ({ ...response.ok() }), /must return a response/],
    ['sends circular JSON', (response) => response.ok({ body: circular }), /circular/],
    [
      'sends circular attributes',
      (response) => response.conflict({ body: { message: '', attributes: circular } }),
      /circular/,
    ],
    ['sends a BigInt', (response) => response.ok({ body: { n: 1n } }), /BigInt/],
    ['sends a function', (response) => response.ok({ body: () => {} }), /a function/],
    ['sends a promise', (response) => response.ok({ body: Promise.resolve(1) }), /await/],
    ['sends an Error as a success', (response) => response.ok({ body: new Error('secret') }), /error response/],
    ['sends another response as its body', (response) => response.ok({ body: response.forbidden() }), /response/],
    ['sends a Map', (response) => response.ok({ body: new Map([['a', 1]]) }), /body/],
    ['sends an async generator', (response) => response.ok({ body: (async function* () {})() }), /body/],
    ['sends a fetch Response', (response) => response.ok({ body: new Response('a') }), /body/],
    ['sends a stream that fails at once', (response) => response.ok({ body: failingStream() }), /disk gone/],
    ['puts a line break in a header', (response) => response.ok({ headers: { 'x-a': 'b\r\nc: d' } }), /x-a/],
    [
      'puts a line break in a location',
      (response) => response.redirected({ headers: { location: '/\n' } }),
      /location/,
    ],
    ['puts a space in a header name', (response) => response.ok({ headers: { 'x a': 'b' } }), /x a/],
    ['gives headers as a Map', (response) => response.ok({ headers: new Map([['a', 'b']]) }), /plain object/],
    ['forgets the "body" key', (response) => response.ok({ title: 'a' }), /unknown option "title"/],
    ['redirects nowhere', (response) => response.redirected({ headers: {} }), /headers.location/],
    ['gives an error body no message', (response) => response.conflict({ body: {} }), /body.message/],
    ['gives customError a 302', (response) => response.customError({ statusCode: 302 }), /400 to 599/],
    ['gives custom a 101', (response) => response.custom({ statusCode: 101 }), /200 to 599/],
  ])('that %s gives 500, and one log with the cause', async (_, respond, cause) => {
    const { api, logsAt } = await serverAnswering(respond);
    const reply = await api.get('/').expect(500, INTERNAL_ERROR);
    expect(logsAt('error')).toMatchObject([
      { fields: { stage: 'handler', name: 'GET /', requestId: reply.headers['x-request-id'] } },
    ]);
    expect(logsAt('error')[0].fields.err.message).toMatch(cause);
  });

  it('whose stream fails midway breaks the connection, and is logged', async () => {
    const stream = new PassThrough();
    stream.write('start');
    const { http, logsAt } = await serverAnswering((response) => response.ok({ body: stream }));
    const reply = await fetch(`http://127.0.0.1:${http.getServerInfo().port}/`, {
      headers: { 'accept-encoding': 'identity' },
    });
    stream.destroy(new Error('disk gone'));
    await expect(reply.text()).rejects.toThrow();
    expect(logsAt('error').map(({ fields }) => fields.err.message)).toEqual(['disk gone']);
  });
});
