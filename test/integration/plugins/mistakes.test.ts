import { createApp, definePlugin } from 'hapi-gatehouse';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { latch, plugin, takenPort, testApp, tracedPlugin } from '../../support/plugins';

const never = () => new Promise(() => {});
const broken = () => Promise.reject(new Error('no database'));

/** Starts the app with the clock running `ms` ahead, and gives the error, or how else it stands by then. */
async function outcomeAfter(ms, plugins, options = {}) {
  const { app } = testApp(plugins, options);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  let outcome = 'not failed';
  app.start().catch((error) => (outcome = error.message));
  await vi.advanceTimersByTimeAsync(ms);
  vi.useRealTimers();
  await new Promise(setImmediate);
  return outcome;
}

describe('the list of plugins', () => {
  const store = plugin('store');
  const notes = plugin('notes', { requires: [store] });

  test.each([
    ['a duplicate id', [store, plugin('store')], {}, 'Duplicate plugin id "store"'],
    ['a duplicate id that is disabled', [store, store], { store: { enabled: false } }, 'Duplicate plugin id "store"'],
    ['a missing requirement', [notes], {}, 'Plugin "notes" requires "store", which is missing'],
    ['a disabled requirement', [notes, store], { store: { enabled: false } }, '"store", which is disabled'],
    ['a cycle', [notes, plugin('store', { requires: [notes] })], {}, 'cycle: notes → store → notes'],
    ['a cycle through an optional', [notes, plugin('store', { optional: [notes] })], {}, 'notes → store → notes'],
    ['a plugin that requires itself', [plugin('store', { requires: [store] })], {}, 'cycle: store → store'],
  ])('%s is named before any setup runs', async (_title, plugins, config, message) => {
    const setup = vi.fn();
    await expect(testApp([plugin('first', { setup }), ...plugins], { config }).start()).rejects.toThrow(message);
    expect(setup).not.toHaveBeenCalled();
  });
});

describe('options', () => {
  const setup = () => {};

  test.each([
    [{ setup }, 'option "id"'],
    [{ id: 'my.notes', setup }, 'option "id"'],
    [{ id: 'notes' }, 'definePlugin(notes): option "setup"'],
    [{ id: 'notes', setup, require: [] }, 'Did you mean "requires"?'],
    [{ id: 'notes', setup, requires: ['store'] }, 'definePlugin(notes): option "requires"'],
    [{ id: 'notes', setup, optional: [undefined] }, 'definePlugin(notes): option "optional"'],
    [{ id: 'notes', setup, config: { schema: {} } }, 'option "config.schema"'],
  ])('definePlugin refuses %j', (definition, message) => {
    expect(() => definePlugin(definition)).toThrow(TypeError);
    expect(() => definePlugin(definition)).toThrow(message);
  });

  test.each([
    [{}, 'option "plugins"'],
    [{ plugins: [setup] }, 'option "plugins"'],
    [{ plugins: [], confg: {} }, 'Did you mean "config"?'],
    [{ plugins: [], lifecycleTimeoutMs: 0 }, 'option "lifecycleTimeoutMs"'],
    [{ plugins: [], server: { prot: 1 } }, 'port"?'],
  ])('createApp refuses %j', (options, message) => {
    expect(() => createApp(options)).toThrow(TypeError);
    expect(() => createApp(options)).toThrow(message);
  });

  test.each([
    ['server', { server: Promise.resolve({}) }],
    ['config', { config: Promise.resolve({}) }],
    ['config.notes', { config: { notes: Promise.resolve({}) } }],
  ])('createApp refuses a promise as %s', (name, options) => {
    expect(() => createApp({ plugins: [plugin('notes')], ...options })).toThrow(
      `option "${name}" must be an object, but got a promise`,
    );
  });
});

describe('a phase that fails', () => {
  const inPhase = {
    setup: (work) => ({ setup: work }),
    beforeStart: (work) => ({ setup: (core) => core.beforeStart(() => work(core)) }),
    start: (work) => ({ start: work }),
  };
  const phases = Object.keys(inPhase);

  test.each(phases)('a throw in %s names the plugin, keeps its cause and leaves no port open', async (phase) => {
    const cause = new Error('no database');
    const fail = () => {
      throw cause;
    };
    const { app } = testApp([plugin('notes', inPhase[phase](fail))]);
    await expect(app.start()).rejects.toMatchObject({
      message: `Plugin "notes" failed in ${phase}: no database`,
      cause,
    });
    expect(app.http.listener.listening).toBe(false);
  });

  test.each(['text', undefined, null])('a rejection with %s names the plugin too', async (reason) => {
    const { start } = testApp([plugin('notes', { setup: () => Promise.reject(reason) })]);
    await expect(start()).rejects.toThrow(`Plugin "notes" failed in setup: ${reason}`);
  });

  test.each(['setup', 'start'])('a %s that outlasts lifecycleTimeoutMs is named, with the time', async (phase) => {
    const { start } = testApp([plugin('notes', inPhase[phase](never))], { lifecycleTimeoutMs: 20 });
    await expect(start()).rejects.toThrow(`Plugin "notes" failed in ${phase}: it timed out after 20 ms`);
  });

  test('the default limit is 10 seconds', async () => {
    expect(await outcomeAfter(10_000, [plugin('notes', { setup: never })])).toContain('timed out after 10000 ms');
  });

  test('a beforeStart task has no time limit', async () => {
    const migrate = () => new Promise((resolve) => setTimeout(resolve, 3_600_000));
    expect(await outcomeAfter(3_600_000, [plugin('notes', inPhase.beforeStart(migrate))])).toBe('not failed');
  });

  test('a beforeStart task that outlasts lifecycleTimeoutMs is warned of once, and waited for', async () => {
    const [release, start] = [latch(), vi.fn()];
    const notes = plugin('notes', { ...inPhase.beforeStart(() => release.opened), start });
    const { app, logsAt } = testApp([notes], { lifecycleTimeoutMs: 20 });
    onTestFinished(release.open);
    const starting = app.start();
    await vi.waitFor(() => expect(logsAt('warn')).not.toEqual([]), 5000);
    expect(start).not.toHaveBeenCalled();
    release.open();
    await starting;
    expect(start).toHaveBeenCalledOnce();
    expect(logsAt('warn')).toMatchObject([
      { message: expect.stringContaining('"notes" is still running after 20 ms') },
    ]);
  });

  /** A deadlock that goes unnoticed is let go when the test ends, so that the app can stop. */
  function startWithin(phase, work) {
    const giveUp = latch();
    const store = plugin('store', { setup: (core) => ({ connect: async () => await core.getStartServices() }) });
    const step = (core, deps) => Promise.race([work(core, deps), giveUp.opened]);
    const setup = (core, deps) => inPhase[phase](() => step(core, deps)).setup?.(core);
    const notes = plugin('notes', { requires: [store], setup, start: phase === 'start' ? step : undefined });
    const { start } = testApp([store, notes]);
    onTestFinished(giveUp.open);
    return start();
  }

  test.each(phases)('getStartServices() awaited in %s is named as the mistake', async (phase) => {
    const starting = startWithin(phase, async (core) => void (await core.getStartServices()));
    await expect(starting).rejects.toThrow(`"notes" failed in ${phase}: it awaits getStartServices()`);
  });

  test.each([
    ['returned', (core) => core.getStartServices()],
    ['chained', async (core) => void (await core.getStartServices().then(({ deps }) => deps))],
    ['in Promise.all', (core) => Promise.all([core.getStartServices()])],
  ])('getStartServices() %s in setup is named too', async (_title, setup) => {
    await expect(testApp([plugin('notes', { setup })]).start()).rejects.toThrow(/"notes".*getStartServices/);
  });

  test.each(['setup', 'beforeStart'])("a dependency's getStartServices() awaited in %s is named", async (phase) => {
    await expect(startWithin(phase, (core, deps) => deps.store.connect())).rejects.toThrow(/"notes".*getStartServices/);
  });

  test('a slow setup is not blamed for background work that awaits getStartServices()', async () => {
    let background;
    async function setup(core) {
      background = (async () => await core.getStartServices())();
      // Long enough for the host to look for a deadlock several times.
      await new Promise((resolve) => setTimeout(resolve, 150));
    }
    await testApp([plugin('notes', { setup })]).start();
    expect(await background).toEqual({ deps: {} });
  });
});

describe('after a failed start', () => {
  test('the plugins that had started stop, once and in reverse', async () => {
    const events = [];
    const traced = (id, parts) => tracedPlugin(events, id, parts);
    const { app } = testApp([traced('a'), traced('b'), traced('c', { start: broken }), traced('d')]);
    await expect(app.start()).rejects.toThrow('Plugin "c"');
    await app.stop();
    expect(events.filter((event) => event.startsWith('st'))).toEqual(['start a', 'start b', 'stop b', 'stop a']);
  });

  test('a plugin without a start stops if its setup had run', async () => {
    const [before, after] = [vi.fn(), vi.fn()];
    const plugins = [plugin('a', { stop: before }), plugin('b', { setup: broken }), plugin('c', { stop: after })];
    await expect(testApp(plugins).start()).rejects.toThrow('Plugin "b"');
    expect(before).toHaveBeenCalledOnce();
    expect(after).not.toHaveBeenCalled();
  });

  test('a start that finishes after its time is stopped then', async () => {
    const [release, stop] = [latch(), vi.fn()];
    const { app } = testApp([plugin('notes', { start: () => release.opened, stop })], { lifecycleTimeoutMs: 20 });
    await expect(app.start()).rejects.toThrow('timed out');
    release.open();
    await vi.waitFor(() => expect(stop).toHaveBeenCalledOnce());
  });

  test('a stop that fails too does not hide the first error', async () => {
    const plugins = [plugin('a', { stop: () => Promise.reject(new Error('second')) }), plugin('b', { start: broken })];
    await expect(testApp(plugins).start()).rejects.toThrow('no database');
  });

  test('a port in use stops every plugin', async () => {
    const events = [];
    const { start } = testApp([tracedPlugin(events, 'a')], { server: { port: await takenPort() } });
    await expect(start()).rejects.toThrow('already in use');
    expect(events.at(-1)).toBe('stop a');
  });

  test('background work that waits for getStartServices() neither runs nor gets a rejection', async () => {
    const settled = vi.fn();
    const setup = (core) => void core.getStartServices().then(settled, settled);
    await expect(testApp([plugin('notes', { setup, start: broken })]).start()).rejects.toThrow('no database');
    // There is no event for something that does not happen.
    await new Promise((resolve) => setTimeout(resolve, 100));
    expect(settled).not.toHaveBeenCalled();
  });

  test('routes left without auth by a disabled plugin fail the start before any task runs', async () => {
    const task = vi.fn();
    const security = plugin('security', { setup: ({ http }) => http.registerAuth(vi.fn()) });
    const setup = (core) => (core.beforeStart(task), core.http.createRouter().get({ path: '/notes' }, vi.fn()));
    const { start } = testApp([security, plugin('notes', { setup })], { config: { security: { enabled: false } } });
    await expect(start()).rejects.toThrow('GET /notes');
    expect(task).not.toHaveBeenCalled();
  });
});
