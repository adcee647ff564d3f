import { build } from 'esbuild';
import { defineRoute } from 'hapi-gatehouse';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test } from 'vitest';
import { clientFor } from '../../support/client';

const root = resolve(import.meta.dirname, '../../..');

const ROUTES = `
  import { defineRoute } from 'hapi-gatehouse';
  export const routes = [
    defineRoute({ method: 'get', path: '/notes/{id}' }, (c, r, response) => response.ok({ body: 'server-only' })),
  ];`;

/** Bundles a page as a user would: by the package's name, which leads through its exports to the build. */
async function bundlePage() {
  const folder = await mkdtemp(join(tmpdir(), 'client-bundle-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  await writeFile(join(folder, 'routes.ts'), ROUTES);
  const contents = `
    import { createClient } from 'hapi-gatehouse/client';
    import type { routes } from ${JSON.stringify(join(folder, 'routes'))};
    globalThis.result = createClient<typeof routes>({ baseUrl: '/api' })('GET /notes/{id}', { params: { id: 'a b' } });`;
  const { metafile, outputFiles } = await build({
    stdin: { contents, loader: 'ts', resolveDir: root },
    absWorkingDir: root,
    platform: 'browser',
    bundle: true,
    metafile: true,
    write: false,
  });
  return { inputs: Object.keys(metafile.inputs), code: outputFiles[0].text };
}

test("a browser bundle holds the client's files and nothing else", async () => {
  const { inputs, code } = await bundlePage();
  expect(inputs.filter((input) => !input.startsWith('dist/client/'))).toEqual(['<stdin>']);
  expect(code).not.toMatch(/server-only|@hapi|node:/);
});

test("the bundle runs with a relative baseUrl, and without Node's globals", async () => {
  const route = defineRoute({ method: 'get', path: '/notes/{id}' }, (context, request, response) =>
    response.ok({ body: request.rawParams.id }),
  );
  const { origin } = await clientFor([route]);
  const page = { Headers, URLSearchParams, Blob, FormData, fetch: (url, init) => fetch(new URL(url, origin), init) };
  runInNewContext((await bundlePage()).code, page);
  expect(await page.result).toBe('a b');
});
