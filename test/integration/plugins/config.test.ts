import { type } from 'arktype';
import Joi from 'joi';
import * as v from 'valibot';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { plugin, serve, testApp, tracedPlugin } from '../../support/plugins';

const schema = z.object({ pageSize: z.number().default(20), paging: z.object({ max: z.number() }).optional() });

/** Starts a plugin `notes` with that slice, and gives the config it saw. */
async function configOf(declared, slice) {
  let config;
  const notes = plugin('notes', { config: declared, setup: (core) => void (config = core.config) });
  const { start, logsAt } = testApp([notes], { config: { notes: slice } });
  await start();
  return { config, warnings: logsAt('warn') };
}

describe('validation', () => {
  test('each plugin sees its own slice and no other', async () => {
    const [first, second] = [vi.fn(), vi.fn()];
    const plugins = [plugin('notes', { config: { schema }, setup: first }), plugin('plain', { setup: second })];
    await testApp(plugins, { config: { notes: { pageSize: 5 } } }).start();
    expect(first.mock.calls[0][0].config).toEqual({ pageSize: 5 });
    expect(second.mock.calls[0][0].config).toEqual({});
  });

  test("a slice that is left out gets the schema's defaults", async () => {
    expect(await configOf({ schema }, undefined)).toEqual({ config: { pageSize: 20 }, warnings: [] });
  });

  test.each([
    ['zod', schema],
    ['an async schema', schema.refine(async () => true)],
    ['valibot', v.object({ paging: v.object({ max: v.number() }) })],
    ['joi', Joi.object({ paging: Joi.object({ max: Joi.number() }) })],
    ['arktype', type({ paging: { max: 'number' } })],
  ])('an error from %s gives the full path', async (_title, schema) => {
    await expect(configOf({ schema }, { paging: { max: 'many' } })).rejects.toThrow('[notes.paging.max]');
  });

  test('all problems of a slice are reported, before any setup runs', async () => {
    const setup = vi.fn();
    const plugins = [plugin('first', { setup }), plugin('notes', { config: { schema } })];
    const { start } = testApp(plugins, { config: { notes: { pageSize: 'ten', paging: {} } } });
    await expect(start()).rejects.toThrow(/\[notes\.pageSize\].*\[notes\.paging\.max\]/);
    expect(setup).not.toHaveBeenCalled();
  });

  test.each([
    ['schema', { schema: z.object({ url: z.string().transform((url) => new URL(url)) }) }],
    ['deprecations', { schema, deprecations: ({ rename }) => [rename('url')] }],
  ])('a throw in the %s names the plugin', async (_title, declared) => {
    await expect(configOf(declared, { url: 'not a URL' })).rejects.toThrow('"notes"');
  });

  test('a key that the schema drops is reported', async () => {
    const { warnings } = await configOf({ schema }, { pagesize: 5 });
    expect(warnings).toMatchObject([{ message: expect.stringContaining('"notes.pagesize"') }]);
  });

  test('a plugin that declares no config takes none', async () => {
    await expect(configOf(undefined, { pageSize: 5 })).rejects.toThrow('"notes.pageSize"');
  });

  test.each([
    [{ note: {} }, 'Did you mean "config.notes"?'],
    [{ notes: false }, '"config.notes" must be an object'],
    [{ notes: { enabled: 'false' } }, '"config.notes.enabled" must be true or false'],
  ])('the config %j is refused at once', (config, message) => {
    expect(() => testApp([plugin('notes')], { config })).toThrow(message);
  });
});

describe('enabled', () => {
  test('a disabled plugin runs no phase, has no routes, and its slice is not validated', async () => {
    const events = [];
    const setup = vi.fn((core) => serve(core, '/notes'));
    const notes = tracedPlugin(events, 'notes', { config: { schema }, requires: [plugin('absent')], setup });
    const { app, start } = testApp([notes], { config: { notes: { enabled: false, pageSize: 'ten' } } });
    await (await start()).get('/notes').expect(404);
    await app.stop();
    expect(setup).not.toHaveBeenCalled();
    expect(events).toEqual([]);
  });

  test("a schema's default of false keeps the plugin off", async () => {
    const declared = { schema: z.object({ enabled: z.boolean().default(false) }) };
    expect((await configOf(declared, undefined)).config).toBeUndefined();
  });

  describe('under an old name', () => {
    const declared = { schema: schema.strict(), deprecations: ({ rename }) => [rename('active', 'enabled')] };

    test.each([
      [{ active: false, pageSize: 'ten' }, undefined],
      [{ active: true }, { pageSize: 20 }],
      [{ active: false, enabled: true }, { pageSize: 20 }],
    ])('%j gives the config %j, and a warning', async (slice, config) => {
      const warnings = [{ message: expect.stringContaining('"notes.active"') }];
      expect(await configOf(declared, slice)).toMatchObject({ config, warnings });
    });

    test('it must still be true or false', async () => {
      await expect(configOf(declared, { active: 'false' })).rejects.toThrow('"notes.enabled" must be true or false');
    });
  });

  test('a strict schema need not list it', async () => {
    expect((await configOf({ schema: schema.strict() }, { enabled: true })).config).toEqual({ pageSize: 20 });
  });

  test.each([
    ['requires it', z.boolean()],
    ['defaults it to false', z.boolean().default(false)],
  ])('a schema that %s agrees with "enabled: true"', async (_title, enabled) => {
    expect((await configOf({ schema: z.object({ enabled }) }, { enabled: true })).config).toEqual({ enabled: true });
  });
});

describe('deprecations', () => {
  const deprecations = ({ rename, unused }) => [
    rename('size', 'perPage'),
    rename('perPage', 'pageSize'),
    rename('limits.page', 'paging.max'),
    unused('legacy.cache'),
  ];
  const declared = { schema: schema.strict(), deprecations };

  test.each([
    [{ pageSize: 5 }, { pageSize: 5 }, []],
    [{ perPage: 0 }, { pageSize: 0 }, [/"notes.perPage" is deprecated. Use "notes.pageSize"/]],
    [{ size: 5 }, { pageSize: 5 }, [/"notes.size"/, /"notes.perPage"/]],
    [{ perPage: 5, pageSize: 7 }, { pageSize: 7 }, [/"notes.perPage".*ignored/]],
    [{ limits: { page: 9 } }, { pageSize: 20, paging: { max: 9 } }, [/"notes.limits.page".*"notes.paging.max"/]],
    [{ legacy: { cache: false } }, { pageSize: 20 }, [/"notes.legacy.cache".*no longer used/]],
  ])('%j becomes %j, and is itself left unchanged', async (slice, expected, messages) => {
    const before = structuredClone(slice);
    const { config, warnings } = await configOf(declared, slice);
    expect(config).toEqual(expected);
    expect(warnings).toMatchObject(
      messages.map((message) => ({ fields: { plugin: 'notes' }, message: expect.stringMatching(message) })),
    );
    expect(slice).toEqual(before);
  });

  test('a moved value is validated under its new key', async () => {
    await expect(configOf(declared, { perPage: 'ten' })).rejects.toThrow('[notes.pageSize]');
  });
});
