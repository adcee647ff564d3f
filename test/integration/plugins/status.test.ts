import { describe, expect, test, vi } from 'vitest';
import { OPEN, plugin, serve, testApp } from '../../support/plugins';

/** `notes` requires `store`, `search` requires `notes`, `audit` has `store` as optional, and `health` stands alone. */
async function fivePlugins() {
  const status = {};
  const handler = vi.fn(() => 'served');
  const serving = (id, parts) =>
    plugin(id, { ...parts, setup: (core) => ((status[id] = core.status), serve(core, `/${id}`, handler)) });
  const store = serving('store');
  const notes = serving('notes', { requires: [store] });
  const others = [serving('search', { requires: [notes] }), serving('audit', { optional: [store] })];
  const health = plugin('health', { setup: (core) => serve(core, '/health', core.status.overall) });
  const { app, start } = testApp([store, notes, ...others, health]);
  const api = await start();
  const codes = () => Promise.all(Object.keys(status).map(async (id) => (await api.get(`/${id}`)).status));
  return { app, api, status, handler, codes };
}

describe('routes', () => {
  test.each([
    ['store', 'unavailable', [503, 503, 503, 200]],
    ['notes', 'unavailable', [200, 503, 503, 200]],
    ['audit', 'unavailable', [200, 200, 200, 503]],
    ['store', 'degraded', [200, 200, 200, 200]],
  ])('with %s %s, store, notes, search and audit answer %j, and then recover', async (id, level, expected) => {
    const { status, handler, codes } = await fivePlugins();
    status[id].set({ level });
    expect(await codes()).toEqual(expected);
    expect(handler).toHaveBeenCalledTimes(expected.filter((code) => code === 200).length);
    status[id].set({ level: 'available' });
    expect(await codes()).toEqual([200, 200, 200, 200]);
  });

  test('the 503 has Retry-After and the summary, and the decision names the plugin', async () => {
    const { app, api, status, handler } = await fivePlugins();
    const decided = new Promise((resolve) => app.http.onDecision(resolve));
    status.store.set({ level: 'unavailable', summary: 'Reindexing.' });
    const { body } = await api.get('/notes').expect(503).expect('retry-after', '5');
    expect(body).toEqual({ statusCode: 503, error: 'Service Unavailable', message: 'Reindexing.' });
    expect((await decided).refusedBy).toMatchObject({ name: 'status(notes)', reason: 'unavailable: Reindexing.' });
    expect(handler).not.toHaveBeenCalled();
  });

  test('a plugin cannot declare itself available while its requirement is not', async () => {
    const { api, status, handler } = await fivePlugins();
    status.store.set({ level: 'unavailable' });
    status.notes.set({ level: 'available' });
    await api.get('/notes').expect(503);
    expect(handler).not.toHaveBeenCalled();
  });

  test("a status set in setup covers every kind of route, after auth and before the route's guards", async () => {
    const reached = vi.fn();
    function setup({ http, status }) {
      status.set({ level: 'unavailable' });
      http.registerAuth((request, response, toolkit) => toolkit.notHandled());
      const router = http.createRouter('', { guards: [reached] });
      router.get({ path: '/private' }, reached);
      router.post({ path: '/notes', options: OPEN }, reached);
      router.mount({ path: '/old/{rest*}', options: OPEN }, reached);
      router.staticDir({ path: '/files', directory: import.meta.dirname, options: OPEN });
    }
    const api = await testApp([plugin('notes', { setup })]).start();
    await api.get('/private').expect(401);
    await api.post('/notes').send({}).expect(503);
    await api.get('/old/page').expect(503);
    await api.get('/files/status.test.ts').expect(503);
    expect(reached).not.toHaveBeenCalled();
  });
});

describe('reading and setting', () => {
  test('the overall status is the worst of all, with that of each plugin', async () => {
    const { api, status } = await fivePlugins();
    expect((await api.get('/health')).body.level).toBe('available');
    const [slow, down] = [{ level: 'degraded' }, { level: 'unavailable', summary: 'Reindexing.' }];
    status.store.set(slow);
    status.search.set(down);
    const fine = { level: 'available' };
    const plugins = { store: slow, notes: slow, search: down, audit: fine, health: fine };
    await api.get('/health').expect(200, { ...down, plugins });
    expect(status.notes.get()).toEqual(slow);
  });

  test('changing an object that was given or read changes no status', async () => {
    const { status } = await fivePlugins();
    const given = { level: 'unavailable' };
    status.store.set(given);
    given.level = 'available';
    Reflect.set(status.audit.overall().plugins.store, 'level', 'available');
    expect(status.store.get().level).toBe('unavailable');
  });

  test.each([[{ level: 'down' }], [{}], ['available'], [{ level: 'available', sumary: 'x' }]])(
    'set(%j) throws, and the status stays',
    async (wrong) => {
      const { status } = await fivePlugins();
      status.store.set({ level: 'degraded' });
      expect(() => status.store.set(wrong)).toThrow('Plugin "store": status.set');
      expect(status.store.get()).toEqual({ level: 'degraded' });
    },
  );
});
