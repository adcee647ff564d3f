const LONGEST_QUOTE = 120;

/** Says what kind of value this is. It never shows a string or an object's content, which may be a credential. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return value.trim() === '' ? 'an empty string' : 'a string';
  if (Array.isArray(value)) return value.length === 0 ? 'an empty list' : 'a list';
  if (typeof value === 'number' || typeof value === 'boolean' || value === null || value === undefined) {
    return String(value);
  }
  if (typeof value !== 'object') return `a ${typeof value}`;
  const kind = kindOf(value);
  if (kind === 'Promise') return 'a promise (is an "await" missing?)';
  return kind === 'Object' ? 'an object' : `an object of type ${kind}`;
}

/** `Object`, `Map`, `Promise` and so on, in any realm. */
export function kindOf(value: object): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

/** Makes a client's value fit for one line of a log: escaped, and cut short. */
export function quote(value: unknown): string {
  const text = JSON.stringify(value, (_key, item: unknown) =>
    Array.isArray(item) ? item.map(flatten) : flatten(item),
  );
  if (text === undefined) return 'nothing';
  const escaped = text.replace(/[\u007f-\u009f\u2028\u2029]/g, '?');
  return escaped.length > LONGEST_QUOTE ? `${escaped.slice(0, LONGEST_QUOTE)}…` : escaped;
}

/** Deep nesting would overflow the stack of `JSON.stringify`. */
function flatten(value: unknown): unknown {
  return typeof value === 'object' && value !== null ? `(${describeValue(value)})` : value;
}
