import { nameOf } from '../lifecycle';
import type { AuthRequired } from '../request';
import type { Route } from '../router';

/** One route's access policy. Rows may gain fields. */
export interface RouteDescription {
  /** Lower case, and `*` for a mount. */
  method: string;
  path: string;
  authRequired: AuthRequired;
  /** With their arguments, in the order in which they run. */
  guards: string[];
  tags: string[];
}

// Not localeCompare: a snapshot must not depend on the machine.
const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

export function describeRoutes(routes: readonly Route[]): RouteDescription[] {
  return routes
    .map(({ info: { method, path, options }, guards }) => ({
      method,
      path,
      authRequired: options.authRequired,
      guards: guards.map(nameOf),
      tags: [...options.tags],
    }))
    .sort((a, b) => compare(a.path, b.path) || compare(a.method, b.method));
}

/** Makes a text table of `describeRoutes()`, to print or to snapshot. */
export function formatRoutes(rows: readonly RouteDescription[]): string {
  const heading = ['METHOD', 'PATH', 'AUTH', 'GUARDS', 'TAGS'];
  const table = [
    heading,
    ...rows.map(({ method, path, authRequired, guards, tags }) => [
      method.toUpperCase(),
      path,
      authRequired === 'optional' ? 'optional' : authRequired ? 'required' : 'none',
      guards.join(', ') || '-',
      tags.join(', ') || '-',
    ]),
  ];
  const widths = heading.map((_title, column) =>
    table.reduce((widest, cells) => Math.max(widest, cells[column]!.length), 0),
  );
  return table
    .map((cells) =>
      cells
        .map((cell, column) => cell.padEnd(widths[column]!))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}
