import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { build } from 'esbuild';

/** A real app does this when it is built, and not each time it starts. */
export async function buildPage() {
  const folder = join(__dirname, 'browser');
  const bundle = await build({ entryPoints: [join(folder, 'page.ts')], bundle: true, format: 'esm', write: false });
  return {
    markup: await readFile(join(folder, 'page.html'), 'utf8'),
    script: bundle.outputFiles.map((file) => file.text).join(''),
  };
}
