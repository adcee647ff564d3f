import { isRecord } from './rules';

/** Follows a path of own keys, so that `constructor` or `__proto__` leads nowhere. */
export function valueAt(root: unknown, path: readonly string[]): unknown {
  let value = root;
  for (const key of path) value = isRecord(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  return value;
}
