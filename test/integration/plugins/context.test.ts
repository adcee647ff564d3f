import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { plugin, serve, testApp } from '../../support/plugins';

/** One plugin with these providers, and a route `/` that answers with what `read` gives. */
function appWith(providers, read) {
  function setup(core) {
    for (const [name, provider] of Object.entries(providers)) core.http.registerRouteHandlerContext(name, provider);
    serve(core, '/', read);
  }
  return testApp([plugin('notes', { setup })]);
}

describe('when a provider runs', () => {
  test('never for a handler that does not read it, even one that copies the context', async () => {
    const db = vi.fn();
    const api = await appWith({ db }, (context) => ({ ...context })).start();
    await api.get('/').expect(200);
    expect(db).not.toHaveBeenCalled();
  });

  test('once a request, however often the handler and other providers read it', async () => {
    let runs = 0;
    const providers = { repository: (context) => context.db, db: async () => ++runs };
    const api = await appWith(providers, (c) => Promise.all([c.db, c.repository, c.db])).start();
    await api.get('/').expect(200, [1, 1, 1]);
    await api.get('/').expect(200, [2, 2, 2]);
  });

  test('each of many callers at once gets a value scoped to itself, and no provider sees a credential', async () => {
    const provider = vi.fn(async (context, request) => ({ owner: request.auth.state.id, headers: request.headers }));
    const handler = vi.fn(async (context, request, response) => response.ok({ body: await context.db }));
    function setup({ http }) {
      http.registerAuth(({ headers: { authorization: id } }, response, toolkit) =>
        id ? toolkit.authenticated({ state: { id } }) : toolkit.notHandled(),
      );
      http.registerRouteHandlerContext('db', provider);
      const validate = { query: z.object({ page: z.string() }) };
      http.createRouter().get({ path: '/', validate, options: { exposeCredentials: true } }, handler);
    }
    const api = await testApp([plugin('notes', { setup })]).start();
    await api.get('/?page=1').expect(401);
    await api.get('/').set('authorization', 'user-0').expect(400);
    expect(handler).not.toHaveBeenCalled();
    expect(provider).not.toHaveBeenCalled();

    const ids = Array.from({ length: 10 }, (_, index) => `user-${index}`);
    const answers = await Promise.all(ids.map((id) => api.get('/?page=1').set('authorization', id)));
    expect(answers.map(({ body }) => body.owner)).toEqual(ids);
    expect(answers[0].body.headers).not.toHaveProperty('authorization');
  });
});

describe('who sees a provider', () => {
  const store = plugin('store', { setup: ({ http }) => http.registerRouteHandlerContext('db', () => 'rows') });
  const middle = plugin('middle', {
    requires: [store],
    setup: ({ http }) => http.registerRouteHandlerContext('repository', async (c) => `wrapped ${await c.db}`),
  });
  const read = async (context) => ({ db: await context.db, repository: await context.repository });

  test.each([
    ['a plugin that requires its owner', { requires: [store] }, { db: 'rows' }],
    ['a plugin that lists its owner as optional', { optional: [store] }, { db: 'rows' }],
    ['not an unrelated plugin', {}, {}],
    ['not a dependent of a dependent, though a provider between them does', { requires: [middle] }, 'repository'],
  ])('%s', async (_title, dependencies, expected) => {
    const reader = plugin('reader', { ...dependencies, setup: (core) => serve(core, '/', read) });
    const api = await testApp([store, middle, reader]).start();
    await api.get('/').expect(200, expected === 'repository' ? { repository: 'wrapped rows' } : expected);
  });

  test("not a dependency's provider, even in a request to the owner's route", async () => {
    const base = plugin('base', { setup: ({ http }) => http.registerRouteHandlerContext('peek', (c) => 'own' in c) });
    function setup(core) {
      core.http.registerRouteHandlerContext('own', () => 1);
      serve(core, '/', async (context) => [await context.own, await context.peek]);
    }
    const api = await testApp([base, plugin('top', { requires: [base], setup })]).start();
    await api.get('/').expect(200, [1, false]);
  });

  test('every plugin, if the application registered it', async () => {
    const { app, start } = testApp([plugin('reader', { setup: (core) => serve(core, '/', read) })]);
    app.http.registerRouteHandlerContext('db', () => 'shared');
    await (await start()).get('/').expect({ db: 'shared' });
  });
});

describe('a provider that fails', () => {
  const db = () => {
    throw new Error('no database');
  };

  test('gives 500, with the cause in the log alone', async () => {
    const { start, logsAt } = appWith({ db }, (context) => context.db);
    const { text } = await (await start()).get('/').expect(500);
    expect(text).not.toContain('no database');
    expect(logsAt('error')).toMatchObject([{ fields: { err: { message: 'no database' } } }]);
  });

  test('can be caught by the handler, and is not run again', async () => {
    const counted = vi.fn(db);
    const api = await appWith({ db: counted }, (c) => c.db.catch(() => c.db).catch(() => 'fallback')).start();
    await api.get('/').expect(200, 'fallback');
    expect(counted).toHaveBeenCalledOnce();
  });

  test('does no harm if it is read but never awaited', async () => {
    const api = await appWith({ db }, (context) => (void context.db, 'fine')).start();
    await api.get('/').expect(200, 'fine');
  });

  test.each([
    ['one is read', (context) => context.a],
    ['both are read at once', (context) => Promise.all([context.a, context.b])],
  ])('two that await each other give 500 and are named, when %s', async (_title, read) => {
    const reading = (name) => async (context) => (await null, context[name]);
    const { start, logsAt } = appWith({ a: reading('b'), b: reading('a') }, read);
    await (await start()).get('/').timeout(5000).expect(500);
    expect(logsAt('error')[0].fields.err.message).toMatch(/a → b → a|b → a → b/);
  });

  test.each([
    ['', () => 1],
    ['then', () => 1],
    ['db', 'not a function'],
  ])('the name %j with %s is refused in setup', async (name, provider) => {
    await expect(appWith({ [name]: provider }).start()).rejects.toThrow(/"notes".*registerRouteHandlerContext/);
  });
});
