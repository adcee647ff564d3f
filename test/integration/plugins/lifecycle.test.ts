import fc from 'fast-check';
import supertest from 'supertest';
import { describe, expect, test, vi } from 'vitest';
import { latch, plugin, serve, testApp, tracedPlugin } from '../../support/plugins';

describe('order', () => {
  test('every setup runs, then every task, then every start, and stop runs in reverse', async () => {
    const events = [];
    const a = tracedPlugin(events, 'a');
    const b = tracedPlugin(events, 'b', { requires: [a] });
    const c = tracedPlugin(events, 'c', { optional: [b] });
    const { app } = testApp([c, b, a]);
    expect(events).toEqual([]);
    await app.start();
    await app.stop();
    expect(events.join(', ')).toBe(
      'setup a, setup b, setup c, task a, task b, task c, start a, start b, start c, stop c, stop b, stop a',
    );
  });

  test('plugins without dependencies keep the order in which they are listed', async () => {
    const events = [];
    await testApp(['z', 'a', 'm'].map((id) => tracedPlugin(events, id))).start();
    expect(events.slice(0, 3)).toEqual(['setup z', 'setup a', 'setup m']);
  });

  test('in any graph and any listing, each plugin is set up once, after its dependencies', async () => {
    const ids = [0, 1, 2, 3, 4, 5];
    const graphs = fc.tuple(...ids.map((id) => fc.subarray(ids.slice(0, id))));
    await fc.assert(
      fc.asyncProperty(graphs, fc.shuffledSubarray(ids, { minLength: ids.length }), async (graph, listing) => {
        const order = [];
        const plugins = [];
        for (const [id, needs] of graph.entries()) {
          const kind = id % 2 ? 'requires' : 'optional';
          plugins.push(plugin(`p${id}`, { [kind]: needs.map((n) => plugins[n]), setup: () => void order.push(id) }));
        }
        const { app } = testApp(listing.map((id) => plugins[id]));
        await app.start();
        await app.stop();
        expect(order.toSorted()).toEqual(ids);
        for (const id of ids) expect(order.slice(0, order.indexOf(id))).toEqual(expect.arrayContaining(graph[id]));
      }),
      { seed: 6, numRuns: 20 },
    );
  });

  test('interceptors run in the order of their plugins', async () => {
    const ran = [];
    const intercepting = (id) => (core) =>
      core.http.registerOnPreAuth((request, response, toolkit) => (ran.push(id), toolkit.next()));
    const first = plugin('first', { setup: intercepting('first') });
    const api = await testApp([plugin('second', { requires: [first], setup: intercepting('second') }), first]).start();
    await api.get('/').expect(404);
    expect(ran).toEqual(['first', 'second']);
  });

  test.each(['task', 'start'])('no traffic is taken while a %s is running', async (phase) => {
    const [reached, release, handler] = [latch(), latch(), vi.fn()];
    const hold = (now) => () => now === phase && (reached.open(), release.opened);
    const slow = plugin('slow', {
      setup: (core) => (serve(core, '/', handler), core.beforeStart(hold('task'))),
      start: hold('start'),
    });
    const { app } = testApp([slow]);
    const starting = app.start();
    await reached.opened;
    expect(app.http.listener.listening).toBe(false);
    await supertest(app.http.listener).get('/').expect(503);
    expect(handler).not.toHaveBeenCalled();
    release.open();
    await starting;
    await supertest(app.http.listener).get('/').expect(200);
  });
});

describe('contracts', () => {
  const store = plugin('store', { setup: async () => 'from setup', start: async () => 'from start' });

  test('a dependent gets what setup and start returned, of its own dependencies only', async () => {
    const [setup, start] = [vi.fn(), vi.fn()];
    const middle = plugin('middle', { requires: [store], setup: () => 1, start: () => 2 });
    await testApp([store, middle, plugin('top', { requires: [middle], setup, start })]).start();
    expect(setup.mock.calls[0][1]).toEqual({ middle: 1 });
    expect(start.mock.calls[0][1]).toEqual({ middle: 2 });
  });

  test.each([
    ['listed', [store], {}, { store: 'from setup' }],
    ['not listed', [], {}, {}],
    ['disabled', [store], { store: { enabled: false } }, {}],
  ])('an optional dependency that is %s', async (_title, others, config, deps) => {
    const setup = vi.fn();
    await testApp([plugin('notes', { optional: [store], setup }), ...others], { config }).start();
    expect(setup.mock.calls[0][1]).toStrictEqual(deps);
  });

  test('a requirement is met by id, so a stand-in can take its place', async () => {
    const setup = vi.fn();
    await testApp([plugin('notes', { requires: [store], setup }), plugin('store', { setup: () => 'stub' })]).start();
    expect(setup.mock.calls[0][1]).toEqual({ store: 'stub' });
  });

  test('a handler gets the start contracts from getStartServices()', async () => {
    const notes = plugin('notes', { requires: [store], setup: (core) => serve(core, '/', core.getStartServices) });
    const api = await testApp([store, notes]).start();
    await api.get('/').expect(200, { deps: { store: 'from start' } });
  });

  test('setup may chain on getStartServices() without awaiting it', async () => {
    let later;
    const setup = (core) => void (later = core.getStartServices().then(({ deps }) => deps.store));
    await testApp([store, plugin('notes', { requires: [store], setup })]).start();
    expect(await later).toBe('from start');
  });

  test('one definition serves two apps, which share nothing', async () => {
    let count = 0;
    const counter = plugin('counter', { setup: () => ++count });
    const reader = plugin('reader', { requires: [counter], setup: (core, deps) => serve(core, '/', () => deps) });
    const one = await testApp([counter, reader]).start();
    const two = await testApp([counter, reader]).start();
    await one.get('/').expect({ counter: 1 });
    await two.get('/').expect({ counter: 2 });
  });
});

describe('stopping', () => {
  test('a request in flight ends before any plugin stops', async () => {
    const [events, reached, release] = [[], latch(), latch()];
    const handler = async () => (reached.open(), await release.opened, events.push('answered'), 'done');
    const notes = plugin('notes', { setup: (core) => serve(core, '/', handler), stop: () => events.push('stopped') });
    const { app, start } = testApp([notes], { server: { shutdownTimeoutMs: 20_000 } });
    const answer = (await start()).get('/').then(({ text }) => text);
    await reached.opened;
    const stopping = app.stop();
    await new Promise(setImmediate);
    release.open();
    await stopping;
    expect(await answer).toBe('done');
    expect(events).toEqual(['answered', 'stopped']);
  });

  test('repeated calls of start and stop run each phase once', async () => {
    const events = [];
    const { app } = testApp([tracedPlugin(events, 'a')]);
    await app.stop();
    await Promise.all([app.start(), app.start()]);
    await Promise.all([app.stop(), app.stop()]);
    expect(events).toEqual(['setup a', 'task a', 'start a', 'stop a']);
  });

  test('a stop during the start leaves nothing running', async () => {
    const events = [];
    const { app } = testApp([tracedPlugin(events, 'a')]);
    await Promise.allSettled([app.start(), app.stop()]);
    expect(events.includes('stop a')).toBe(events.includes('start a'));
    expect(app.http.listener.listening).toBe(false);
  });

  test.each([
    ['setup a', 'setup a'],
    ['task a1', 'setup a, setup b, task a1'],
    ['start a', 'setup a, setup b, task a1, task a2, task b1, task b2, start a, stop a'],
    ['start b', 'setup a, setup b, task a1, task a2, task b1, task b2, start a, start b, stop b, stop a'],
  ])('a stop during "%s" lets it finish, begins no other step, and rejects the start', async (held, expected) => {
    const [events, reached, release] = [[], latch(), latch()];
    const step = (name) => async () => {
      if (name === held) await (reached.open(), release.opened);
      events.push(name);
    };
    const stepping = (id) =>
      plugin(id, {
        setup(core) {
          for (const n of [1, 2]) core.beforeStart(step(`task ${id}${n}`));
          return step(`setup ${id}`)();
        },
        start: step(`start ${id}`),
        stop: step(`stop ${id}`),
      });
    const { app } = testApp([stepping('a'), stepping('b')]);
    const refused = expect(app.start()).rejects.toThrow('stopped while it was starting');
    await reached.opened;
    setImmediate(release.open);
    await app.stop();
    expect(events.join(', ')).toBe(expected);
    expect(app.http.listener.listening).toBe(false);
    await refused;
  });

  test('a stopped app does not start again', async () => {
    const { app } = testApp([]);
    await app.start();
    await app.stop();
    await expect(app.start()).rejects.toThrow('has been stopped');
    expect(app.http.listener.listening).toBe(false);
  });

  test.each([
    ['throws', () => Promise.reject(new Error('pool is busy')), 'pool is busy'],
    ['hangs', () => new Promise(() => {}), 'timed out'],
  ])('a stop that %s is logged, and the others still stop', async (_title, stop, why) => {
    const other = vi.fn();
    const plugins = [plugin('a', { stop: other }), plugin('b', { stop })];
    const { app, logsAt } = testApp(plugins, { lifecycleTimeoutMs: 50 });
    await app.start();
    await app.stop();
    expect(other).toHaveBeenCalledOnce();
    expect(logsAt('error')).toMatchObject([{ fields: { plugin: 'b' }, message: expect.stringContaining(why) }]);
  });
});
