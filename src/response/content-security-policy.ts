import { isData, listOf, rule } from '../options';

/** Directives that replace or add to the default policy, such as `{ 'img-src': ["'self'", 'data:'] }`. */
export type CspDirectives = Readonly<Record<string, readonly string[]>>;

const STRICT: CspDirectives = {
  'default-src': ["'self'"],
  'script-src': ["'self'"],
  'style-src': ["'self'"],
  'object-src': ["'none'"],
  'base-uri': ["'none'"],
  'form-action': ["'self'"],
  'frame-ancestors': ["'none'"],
};

const sources = listOf(rule('a source', (value) => typeof value === 'string' && /^[!-+\--:<-~]+$/.test(value)));

export const cspRule = rule(
  `directives with their sources, such as { 'img-src': ["'self'", 'data:'] }`,
  (value) =>
    isData(value) && Object.entries(value).every(([name, list]) => /^[a-z-]+$/.test(name) && sources.test(list)),
);

export function contentSecurityPolicy(directives: CspDirectives = {}): string {
  return Object.entries({ ...STRICT, ...directives })
    .map(([name, list]) => [name, ...list].join(' '))
    .join('; ');
}
