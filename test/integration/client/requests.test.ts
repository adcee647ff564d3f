import fc from 'fast-check';
import { defineRoute } from 'hapi-gatehouse';
import { createClient } from 'hapi-gatehouse/client';
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { anything, clientFor } from '../../support/client';

const echo = (method, path, validate, options) =>
  defineRoute({ method, path, validate, options }, (context, { method, params, query, body }, response) =>
    response.ok({ body: { method, params, query, body } }),
  );

describe('the path', () => {
  const paths = ['/', '/notes/{id}', '/pages/{page?}', '/files/{rest*}', '/報告', '/trailing/'];
  const routes = paths.map((path) => echo('get', path, { params: anything }));

  test.each([
    ['/', undefined, '/api', {}],
    ['/trailing/', undefined, '/api/trailing/', {}],
    ['/報告', undefined, '/api/%E5%A0%B1%E5%91%8A', {}],
    ['/notes/{id}', { id: 'a/b?c#d %' }, '/api/notes/a%2Fb%3Fc%23d%20%25', { id: 'a/b?c#d %' }],
    ['/notes/{id}', { id: 0 }, '/api/notes/0', { id: '0' }],
    ['/notes/{id}', { id: '%2e%2e' }, '/api/notes/%252e%252e', { id: '%2e%2e' }],
    ['/pages/{page?}', undefined, '/api/pages', {}],
    ['/pages/{page?}', { page: 2 }, '/api/pages/2', { page: '2' }],
    ['/files/{rest*}', {}, '/api/files', {}],
    ['/files/{rest*}', { rest: 'a b/c.txt' }, '/api/files/a%20b/c.txt', { rest: 'a b/c.txt' }],
  ])('%s with %j calls %s', async (template, params, path, received) => {
    const { call, seen } = await clientFor(routes);
    expect((await call(`GET ${template}`, { params })).params).toEqual(received);
    expect(seen[0].url.pathname).toBe(path);
  });

  test('any text reaches the handler unchanged, as a parameter and in the query', async () => {
    const { call } = await clientFor([echo('get', '/notes/{id}', { params: anything, query: anything })]);
    const texts = fc.oneof(fc.string({ minLength: 1 }), fc.string({ unit: 'grapheme', minLength: 1 }));
    await fc.assert(
      fc.asyncProperty(texts, async (id) => {
        fc.pre(id !== '.' && id !== '..');
        const sent = { params: { id }, query: { id } };
        expect(await call('GET /notes/{id}', sent)).toMatchObject(sent);
      }),
      { seed: 6, numRuns: 100, examples: [['a\\b'], ['a+b c'], ['../x']] },
    );
  });

  test.each([
    ['GET /notes/{id}', {}, '"id" of /notes/{id} is missing'],
    ['GET /notes/{id}', { params: { id: '' } }, '"id" of /notes/{id} is missing'],
    ['GET /notes/{id}', { params: { id: '..' } }, 'cannot be "." or ".."'],
    ['GET /files/{rest*}', { params: { rest: 'a/../b' } }, 'cannot be "." or ".."'],
    ['GET /{rest*}', { params: { rest: '/a' } }, 'cannot start with "/"'],
    ['GET /notes/{id}', { params: { id: {} } }, '"id" cannot be put into a URL'],
    ['GET /', { query: { filter: { a: 1 } } }, '"filter" cannot be put into a URL'],
    ['GET /', { query: new URLSearchParams('a=b') }, '"query" must be a plain object'],
    ['GET /', { query: new Map([['a', 'b']]) }, '"query" must be a plain object'],
    ['GET /pages/{page?}', { params: new URLSearchParams('page=2') }, '"params" must be a plain object'],
    ['GET /pages/{page?}', { params: new Map([['page', 2]]) }, '"params" must be a plain object'],
    ['GET /pages/{page?}', { params: { pgae: 2 } }, 'has no parameter "pgae"'],
    ['GET /', { querry: {} }, 'unknown option "querry"'],
    ['/notes', {}, 'is not an endpoint'],
  ])('%s with %o rejects, and sends nothing', async (endpoint, options, message) => {
    const { call, seen } = await clientFor(routes);
    await expect(call(endpoint, options)).rejects.toThrow(message);
    expect(seen).toEqual([]);
  });

  test('a slash at the end of baseUrl changes nothing', async () => {
    const { origin } = await clientFor(routes);
    const call = createClient({ baseUrl: `${origin}/api/` });
    expect((await call('GET /notes/{id}', { params: { id: 'a' } })).params).toEqual({ id: 'a' });
  });
});

describe('the query', () => {
  test.each([
    [{ page: 0, draft: false, q: '' }, '?page=0&draft=false&q='],
    [{ tag: ['a', 'b'] }, '?tag=a&tag=b'],
    [{ since: new Date(0) }, '?since=1970-01-01T00%3A00%3A00.000Z'],
    [{ a: undefined, b: null, c: [] }, ''],
  ])('%j is sent as %j', async (query, search) => {
    const { call, seen } = await clientFor([echo('get', '/')]);
    await call('GET /', { query });
    expect(seen[0].url.search).toBe(search);
  });

  test('a list of one reaches a validator that also takes a single value', async () => {
    const tag = z.union([z.string().transform((one) => [one]), z.array(z.string())]);
    const { call } = await clientFor([echo('get', '/', { query: z.object({ tag }) })]);
    expect((await call('GET /', { query: { tag: ['a'] } })).query).toEqual({ tag: ['a'] });
  });
});

describe('the body', () => {
  test.each(['post', 'put', 'patch', 'delete'])('%s sends JSON', async (method) => {
    const { call, seen } = await clientFor([echo(method, '/notes', { body: anything })]);
    const body = { title: 'Entrée' };
    expect(await call(`${method.toUpperCase()} /notes`, { body })).toMatchObject({ method, body });
    expect(seen[0].headers['content-type']).toBe('application/json');
  });

  test.each([[[1, 2]], [0], [false], [null], ['text'], ['{"a":1}'], ['']])('%j arrives as itself', async (body) => {
    const { call } = await clientFor([echo('post', '/', { body: anything })]);
    expect((await call('POST /', { body })).body).toEqual(body);
  });

  test('an optional body may be left out', async () => {
    const { call } = await clientFor([echo('post', '/', { body: z.object({ a: z.string() }).optional() })]);
    expect(await call('POST /')).not.toHaveProperty('body');
  });

  test('URLSearchParams go as a form', async () => {
    const { call } = await clientFor([echo('post', '/', { body: anything })]);
    expect((await call('POST /', { body: new URLSearchParams({ a: 'b c' }) })).body).toEqual({ a: 'b c' });
  });

  test('an object goes as JSON even to a route that accepts forms only', async () => {
    const options = { body: { accepts: 'application/x-www-form-urlencoded' } };
    const { call } = await clientFor([echo('post', '/', { body: anything }, options)]);
    await expect(call('POST /', { body: { a: 'b' } })).rejects.toMatchObject({ statusCode: 415 });
  });

  test.each([
    ['a Uint8Array', new Uint8Array([0, 255])],
    ['a view into a larger buffer', new Uint8Array([9, 0, 255, 9]).subarray(1, 3)],
    ['an ArrayBuffer', new Uint8Array([0, 255]).buffer],
    ['a Blob', new Blob([new Uint8Array([0, 255])])],
  ])('%s arrives byte for byte', async (_title, body) => {
    const { call } = await clientFor([echo('put', '/', false, { body: { parse: false } })]);
    expect((await call('PUT /', { body })).body.data).toEqual([0, 255]);
  });

  test.each([
    ['its own type over a shared one', 'image/png', {}, 'image/png'],
    ['the shared type if it has none', '', {}, 'application/json'],
    ["the call's type over its own", 'image/png', { 'content-type': 'image/apng' }, 'image/apng'],
  ])('a Blob goes with %s', async (_title, type, headers, sent) => {
    const shared = { headers: { 'Content-Type': 'application/json' } };
    const { call, seen } = await clientFor([echo('put', '/', false, { body: { parse: false } })], shared);
    await call('PUT /', { body: new Blob(['a'], { type }), headers });
    expect(seen[0].headers['content-type']).toBe(sent);
  });

  test.each([
    ['a Node stream', Readable.from(['a'])],
    ['a web stream', new Blob(['a']).stream()],
  ])('%s rejects, and sends nothing', async (_title, body) => {
    const { call, seen } = await clientFor([echo('put', '/', false, { body: { parse: false } })]);
    await expect(call('PUT /', { body })).rejects.toThrow('A stream cannot be sent');
    expect(seen).toEqual([]);
  });

  test.each([{}, { 'content-type': 'application/json' }])(
    'FormData goes as multipart, with the shared headers %j',
    async (headers) => {
      const upload = defineRoute(
        {
          method: 'post',
          path: '/',
          validate: { body: anything },
          options: { body: { accepts: 'multipart/form-data' } },
        },
        async (context, { body: { file } }, response) => response.ok({ body: [file.name, await file.text()] }),
      );
      const body = new FormData();
      body.set('file', new Blob(['contents']), 'Entrée 報告.txt');
      const { call } = await clientFor([upload], { headers });
      expect(await call('POST /', { body })).toEqual(['Entrée 報告.txt', 'contents']);
    },
  );
});

describe('options', () => {
  test("a call's headers replace the shared ones in any letter case, for that call alone", async () => {
    const { call, seen } = await clientFor([echo('get', '/')], { headers: { 'X-Space': 'a', 'x-app': 'notes' } });
    await call('GET /', { headers: { 'x-space': 'b' } });
    await call('GET /');
    expect(seen).toMatchObject([{ headers: { 'x-space': 'b', 'x-app': 'notes' } }, { headers: { 'x-space': 'a' } }]);
  });

  test('headers may be Headers objects', async () => {
    const headers = new Headers({ 'x-space': 'a', 'x-app': 'notes' });
    const { call, seen } = await clientFor([echo('get', '/')], { headers });
    await call('GET /', { headers: new Headers({ 'x-space': 'b' }) });
    expect(seen[0].headers).toMatchObject({ 'x-space': 'b', 'x-app': 'notes' });
    expect(headers.get('x-space')).toBe('a');
  });

  test('a header that is undefined is left out, and does not remove a shared one', async () => {
    const { call, seen } = await clientFor([echo('get', '/')], { headers: { 'x-a': undefined, 'x-app': 'notes' } });
    await call('GET /', { headers: { 'x-b': undefined, 'x-app': undefined } });
    expect(Object.entries(seen[0].headers).filter(([name]) => name.startsWith('x-'))).toEqual([['x-app', 'notes']]);
  });

  test('a headers function is asked for each call', async () => {
    let count = 0;
    const { call, seen } = await clientFor([echo('get', '/')], { headers: async () => ({ 'x-count': `${++count}` }) });
    await call('GET /');
    await call('GET /');
    expect(seen.map(({ headers }) => headers['x-count'])).toEqual(['1', '2']);
  });

  test.each([
    [undefined, 'must be an object'],
    [{}, '"baseUrl"'],
    [{ baseUrl: '/api?v=1' }, '"baseUrl"'],
    [{ baseURL: '/api' }, 'unknown option "baseURL"'],
    [{ baseUrl: '/api', headers: 'x' }, '"headers"'],
    [{ baseUrl: '/api', headers: null }, '"headers"'],
    [{ baseUrl: '/api', credentials: true }, '"credentials"'],
  ])('createClient refuses %j', (options, message) => {
    expect(() => createClient(options)).toThrow(TypeError);
    expect(() => createClient(options)).toThrow(message);
  });
});
