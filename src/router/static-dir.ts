import { constants, statSync } from 'node:fs';
import { access, realpath, stat } from 'node:fs/promises';
import { isAbsolute, join, relative, resolve, sep } from 'node:path';
import { describeInterceptor } from '../lifecycle';
import { StaticFile } from '../response';
import type { RequestHandler } from './route-config';

const NOT_THERE = new Set(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP', 'EACCES', 'EINVAL']);

/** A handler that serves the file named by the path parameter `param`. */
export function serveDirectory(directory: string, param: string): RequestHandler {
  const root = resolve(directory);
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory()) {
    throw new TypeError(`router.staticDir: option "directory" must be a folder, and "${root}" is not one.`);
  }
  return describeInterceptor<RequestHandler>('staticDir', async (_context, request, response) => {
    const file = await findFile(root, request.rawParams[param] ?? '').catch((error: NodeJS.ErrnoException) => {
      if (!NOT_THERE.has(error.code ?? '')) throw error;
    });
    if (!file) return response.notFound({ reason: 'no such file, or one that is not served' });
    return response.ok({ body: file, headers: { 'cache-control': 'private, no-cache' } });
  });
}

async function findFile(root: string, name: string): Promise<StaticFile | undefined> {
  if (/(^|\/)\.|[\\\0]/.test(name)) return undefined;
  const asked = join(root, name);
  const file = (await stat(asked)).isDirectory() ? join(asked, 'index.html') : asked;

  // inert follows symbolic links anywhere. The root is resolved each time, since a deploy may repoint it.
  const [realRoot, realFile] = await Promise.all([realpath(root), realpath(file)]);
  const inside = relative(realRoot, realFile);
  if (isAbsolute(inside) || inside.split(sep).some((segment) => segment.startsWith('.'))) return undefined;

  await access(realFile, constants.R_OK);
  return (await stat(realFile)).isFile() ? new StaticFile(realFile, file) : undefined;
}
