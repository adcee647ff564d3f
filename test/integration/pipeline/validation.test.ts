import { type } from 'arktype';
import Joi from 'joi';
import * as v from 'valibot';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { INTERNAL_ERROR, OPEN } from '../../support/pipeline';
import { testServer } from '../../support/server';

async function serve(validate, options = OPEN) {
  const app = testServer();
  const handler = vi.fn((context, { params, query, body }, response) => response.ok({ body: { params, query, body } }));
  app.http.registerAuth((request, response, toolkit) => toolkit.notHandled());
  app.http.createRouter().post({ path: '/notes/{id}', validate, options }, handler);
  return { ...app, handler, api: await app.start() };
}

const numeric =
  (key) =>
  (value, { ok, badRequest }) =>
    /^\d+$/.test(value[key]) ? ok({ [key]: Number(value[key]) }) : badRequest('must be a number', [key]);

const LIBRARIES = {
  zod: {
    params: z.object({ id: z.coerce.number() }),
    query: z.object({ page: z.coerce.number() }),
    body: z.object({ tags: z.array(z.string()) }),
  },
  valibot: {
    params: v.object({ id: v.pipe(v.string(), v.digits(), v.transform(Number)) }),
    query: v.object({ page: v.pipe(v.string(), v.digits(), v.transform(Number)) }),
    body: v.object({ tags: v.array(v.string()) }),
  },
  arktype: {
    params: type({ id: 'string.integer.parse' }),
    query: type({ page: 'string.integer.parse' }),
    body: type({ tags: 'string[]' }),
  },
  joi: {
    params: Joi.object({ id: Joi.number() }),
    query: Joi.object({ page: Joi.number() }),
    body: Joi.object({ tags: Joi.array().items(Joi.string()) }).required(),
  },
  functions: {
    params: numeric('id'),
    query: numeric('page'),
    async body(value, { ok, badRequest }) {
      if (!Array.isArray(value?.tags)) return badRequest(new Error('must have tags'));
      const at = value.tags.findIndex((tag) => typeof tag !== 'string');
      return at === -1 ? ok(value) : badRequest('must be a string', ['tags', at]);
    },
  },
};

describe.each(Object.entries(LIBRARIES))('validation with %s', (_, validate) => {
  it('hands the converted values to the handler', async () => {
    const { api } = await serve(validate);
    await api
      .post('/notes/7?page=2')
      .send({ tags: ['a'] })
      .expect(200, { params: { id: 7 }, query: { page: 2 }, body: { tags: ['a'] } });
  });

  it.each([
    ['params.id', '/notes/x?page=2', { tags: [] }, ['id']],
    ['query.page', '/notes/7?page=x', { tags: [] }, ['page']],
    ['body.tags.1', '/notes/7?page=2', { tags: ['a', 2] }, ['tags', 1]],
    ['body', '/notes/7?page=2', undefined, []],
  ])('gives 400 that points at %s', async (where, url, sent, path) => {
    const { api, handler, logsAt } = await serve(validate);
    const { body } = await api.post(url).send(sent).expect(400);
    expect(body).toEqual({
      statusCode: 400,
      error: 'Bad Request',
      message: `[request ${where}]: ${body.attributes.issues[0].message}`,
      attributes: { issues: [{ path, message: expect.stringMatching(/\w/) }] },
    });
    expect(handler).not.toHaveBeenCalled();
    expect(logsAt('error')).toEqual([]);
  });
});

describe('validation', () => {
  const anything = (value, { ok }) => ok(value);

  it.each([[undefined], [false], [{}]])('gives the handler nothing with validate: %j', async (validate) => {
    const { api } = await serve(validate);
    await api.post('/notes/7?a=1').send({ b: 2 }).expect(200, { params: {}, query: {}, body: {} });
  });

  it('lists all problems of a part, up to 1000', async () => {
    const { api, handler } = await serve({ body: z.array(z.string()) });
    const issuesFor = async (list) => (await api.post('/notes/7').send(list).expect(400)).body.attributes.issues;
    expect((await issuesFor([1, 'a', 2])).map(({ path }) => path)).toEqual([[0], [2]]);
    expect(await issuesFor(Array(1500).fill(1))).toHaveLength(1000);
    expect(handler).not.toHaveBeenCalled();
  });

  it('stops listing problems at about 128 KiB, since each may repeat a long key', async () => {
    const { api, handler } = await serve({ body: z.record(z.string(), z.array(z.string())) });
    const sent = { ['k'.repeat(2000)]: Array(1000).fill(1) };
    const { text } = await api.post('/notes/7').send(sent).expect(400);
    expect(text.length).toBeGreaterThan(128 * 1024);
    expect(text.length).toBeLessThan(136 * 1024);
    expect(handler).not.toHaveBeenCalled();
  });

  it('waits for an async schema', async () => {
    const { api, handler } = await serve({ params: z.object({ id: z.string().refine(async (id) => id === '7') }) });
    await api.post('/notes/8').expect(400);
    expect(handler).not.toHaveBeenCalled();
    await api.post('/notes/7').expect(200);
  });

  it('reads a query as flat strings, with a list for a repeated name', async () => {
    const { api } = await serve({ query: anything });
    const { body } = await api.post('/notes/7?a=1&a=2&b=x+%C3%A9&c&d[e]=1&constructor=1&f=100%').expect(200);
    expect(body.query).toEqual({ a: ['1', '2'], b: 'x é', c: '', 'd[e]': '1', constructor: '1', f: '100%' });
  });

  it.each(['__proto__=1', 'a=%ff'])('gives 400 for the query %s', async (query) => {
    const { api, handler } = await serve({ query: anything });
    await api.post(`/notes/7?${query}`).expect(400);
    expect(handler).not.toHaveBeenCalled();
  });

  it('comes after auth, so that a stranger learns nothing of the schema', async () => {
    const params = vi.fn(numeric('id'));
    const { api, handler } = await serve({ params }, { authRequired: true });
    await api.post('/notes/x').expect(401);
    expect(params).not.toHaveBeenCalled();
    expect(handler).not.toHaveBeenCalled();
  });

  it('keeps the rejected value out of the log', async () => {
    const { api, logs } = await serve({ body: v.object({ pin: v.number() }) });
    const { text } = await api.post('/notes/7').send({ pin: 'secret' }).expect(400);
    expect(text).toContain('secret');
    expect(JSON.stringify(logs)).not.toContain('secret');
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(new Error('secret'))],
    ['returns the bare value', (value) => value],
    ['returns a look-alike', (value) => ({ value })],
    ['returns nothing', () => {}],
  ])('gives 500 for a function that %s', async (_, query) => {
    const { api, handler, logsAt } = await serve({ query });
    await api.post('/notes/7').expect(500, INTERNAL_ERROR);
    expect(logsAt('error')).toMatchObject([{ fields: { stage: 'validation', name: 'POST /notes/{id}' } }]);
    expect(handler).not.toHaveBeenCalled();
  });
});
