import type { IncomingMessage } from 'node:http';
import { checkArgument, rule } from '../options';
import { exchangeOf } from './exchange';
import type { GatehouseRequest } from './request';
import { parseTarget } from './target';

/** The prefix under which browsers reach this server. */
export interface BasePath {
  /** The `basePath` option, or an empty string. */
  readonly serverBasePath: string;
  /** The server's base path, followed by the part that was set for this request. */
  readonly get: (request: GatehouseRequest | IncomingMessage) => string;
  /** Sets this request's own part, such as `/s/marketing`. A second call throws. */
  readonly set: (request: GatehouseRequest, part: string) => void;
  /** Puts the server's base path before a local path. Any other URL comes back unchanged. */
  readonly prepend: (path: string) => string;
  /** Takes the server's base path off a path that starts with it. */
  readonly remove: (path: string) => string;
}

// It goes into cookie attributes and redirects as it is, hence no ";" and no "//".
export const basePathRule = rule(
  'a path such as "/app", percent-encoded and without a trailing slash',
  (value) =>
    typeof value === 'string' &&
    /^(\/[^/;]+)*$/.test(value) &&
    (value === '' || parseTarget(value)?.pathname === value),
);

const partRule = rule(
  'a path such as "/s/marketing", without a trailing slash',
  (value) => typeof value === 'string' && /^(\/(?!\.\.?(\/|$))[^/\\?#\p{Cc}]+)*$/u.test(value),
);

/** What is left of `path` after `basePath`, or `undefined` if it lies outside. */
export function stripBasePath(basePath: string, path: string): string | undefined {
  if (!path.startsWith(basePath)) return undefined;
  const rest = path.slice(basePath.length);
  if (rest.startsWith('/')) return rest;
  return /^([?#]|$)/.test(rest) ? `/${rest}` : undefined;
}

export function createBasePath(serverBasePath: string): BasePath {
  return Object.freeze<BasePath>({
    serverBasePath,
    get: (request) => serverBasePath + (exchangeOf(request).basePathPart ?? ''),
    set(request, part) {
      checkArgument('basePath.set', 'the part', part, partRule);
      const exchange = exchangeOf(request);
      if (exchange.basePathPart !== undefined) throw new Error('basePath.set: this request already has its base path.');
      exchange.basePathPart = part;
    },
    prepend: (path) => (/^\/(?!\/)/.test(path) ? serverBasePath + path : path),
    remove: (path) => (serverBasePath === '' ? path : (stripBasePath(serverBasePath, path) ?? path)),
  });
}
