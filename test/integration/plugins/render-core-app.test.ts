import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { OPEN, plugin, testApp } from '../../support/plugins';
import { testServer } from '../../support/server';

const schema = z.object({ banner: z.string().default('Hello'), secret: z.string().default('server-only') });
const dataOf = (html) => JSON.parse(/<script type="application\/json" id="app-data">(.*?)<\/script>/s.exec(html)[1]);

function declarePage(http, shell) {
  http.createRouter().get({ path: '/', options: OPEN }, (context, request, response) => response.renderCoreApp(shell));
}

function notes(shell) {
  const config = { schema, exposeToBrowser: ['banner'] };
  return plugin('notes', { config, setup: ({ http }) => declarePage(http, shell) });
}

test('the shell is HTML under a policy that allows no inline script', async () => {
  const api = await testApp([notes()]).start();
  const { headers, text } = await api.get('/').expect(200).expect('content-type', 'text/html; charset=utf-8');
  expect(headers['content-security-policy']).toContain("script-src 'self';");
  expect(headers['content-security-policy']).not.toContain('unsafe');
  expect(headers['cache-control']).toContain('no-store');
  expect(text.match(/<script[^>]*>/g)).toEqual(['<script type="application/json" id="app-data">']);
  expect(text).toContain('<div id="app"></div>');
});

test('it carries only the exposed keys of enabled plugins', async () => {
  const exposing = (id) => plugin(id, { config: { schema, exposeToBrowser: ['banner'] } });
  const plugins = [notes(), exposing('spaces'), exposing('off'), plugin('quiet', { config: { schema } })];
  const api = await testApp(plugins, { config: { spaces: { banner: 'Spaces' }, off: { enabled: false } } }).start();
  const { text } = await api.get('/');
  expect(dataOf(text).config).toEqual({ notes: { banner: 'Hello' }, spaces: { banner: 'Spaces' } });
  expect(text).not.toContain('server-only');
});

const circular: any = {};
circular.self = circular;

test.each([
  ['a BigInt', 1n],
  ['circular', circular],
])('an exposed value that is %s fails the start before any setup, and names the plugin', async (_title, value) => {
  const setup = vi.fn();
  const config = { schema: z.object({ value: z.any() }), exposeToBrowser: ['value'] };
  const { start } = testApp([plugin('notes', { config, setup })], { config: { notes: { value } } });
  await expect(start()).rejects.toThrow(/"notes".*"exposeToBrowser".*JSON/);
  expect(setup).not.toHaveBeenCalled();
});

test.each(['</script><b>bold</b>', '<!--<script>', '"quoted" & \\ \u2028 報告', "$& $' $1"])(
  'the value %j stays data, and the title stays text',
  async (banner) => {
    const api = await testApp([notes({ title: banner })], { config: { notes: { banner } } }).start();
    const { text } = await api.get('/');
    expect(dataOf(text).config.notes.banner).toBe(banner);
    expect(text.match(/<\/?script|<!--|<b>/g)).toEqual(['<script', '</script']);
  },
);

test("the data, scripts and styles get each request's own base path", async () => {
  const spaces = plugin('spaces', {
    setup: ({ http }) =>
      http.registerOnPreAuth((request, response, toolkit) => {
        const [, space] = /^(\/s\/\w+)\/$/.exec(request.url.pathname) ?? [];
        if (!space) return toolkit.next();
        http.basePath.set(request, space);
        return toolkit.rewriteUrl('/');
      }),
  });
  const shell = { scripts: ['/app.js?a=1&b=2', 'https://cdn.example.com/lib.js'], styles: ['/app.css'] };
  const api = await testApp([spaces, notes(shell)], { server: { basePath: '/base', rewriteBasePath: true } }).start();
  const { text } = await api.get('/base/s/sales/').expect(200);
  expect(dataOf(text)).toMatchObject({ basePath: '/base/s/sales', serverBasePath: '/base' });
  expect(text).toContain('<link rel="stylesheet" href="/base/s/sales/app.css">');
  expect(text).toContain('<script type="module" src="/base/s/sales/app.js?a=1&#38;b=2">');
  expect(text).toContain('src="https://cdn.example.com/lib.js"');
  expect(dataOf((await api.get('/base/')).text).basePath).toBe('/base');
});

test("it takes its own body and headers, and follows the server's csp option", async () => {
  const shell = { body: '<main></main>', headers: { 'x-page': 'notes' } };
  const api = await testApp([notes(shell)], { server: { csp: { 'img-src': ['data:'] } } }).start();
  const { text, headers } = await api.get('/').expect('x-page', 'notes');
  expect(text).toContain('<body><main></main></body>');
  expect(headers['content-security-policy']).toContain('img-src data:');
});

test('without the plugin host, the config is empty', async () => {
  const { http, start } = testServer();
  declarePage(http);
  expect(dataOf((await (await start()).get('/')).text)).toEqual({ basePath: '', serverBasePath: '', config: {} });
});

test('a misspelt option gives 500, and the log names the right one', async () => {
  const { start, logsAt } = testApp([notes({ script: ['/app.js'] })]);
  await (await start()).get('/').expect(500);
  expect(logsAt('error')[0].fields.err.message).toContain('Did you mean "scripts"?');
});
