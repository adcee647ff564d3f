type Values = Readonly<Record<string, unknown>>;

function toText(name: string, value: unknown): string {
  if (value instanceof Date) return value.toISOString();
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'boolean' || typeof value === 'bigint') return String(value);
  throw new TypeError(`"${name}" cannot be put into a URL: it must be a string, a number, a boolean or a date.`);
}

function entriesOf(option: string, values: Values): [string, unknown][] {
  if (Object.prototype.toString.call(values) !== '[object Object]') {
    throw new TypeError(`The option "${option}" must be a plain object.`);
  }
  return Object.entries(values);
}

export function buildPath(template: string, params: Values = {}): string {
  const unknown = entriesOf('params', params).find(([name]) => !template.replace(/[?*]/g, '').includes(`{${name}}`));
  if (unknown) throw new TypeError(`${template} has no parameter "${unknown[0]}".`);
  const path = template.replace(/\/\{(\w+)([?*]?)\}/g, (_parameter, name: string, mark: string) => {
    const value = params[name] ?? '';
    if (value === '' && mark) return '';
    if (value === '') throw new TypeError(`The parameter "${name}" of ${template} is missing.`);
    const segments = mark === '*' ? toText(name, value).split('/') : [toText(name, value)];
    // No encoding keeps `fetch` from resolving these, which would send the call to another route.
    if (segments.some((segment) => segment === '.' || segment === '..')) {
      throw new TypeError(`The parameter "${name}" of ${template} cannot be "." or "..".`);
    }
    return `/${segments.map(encodeURIComponent).join('/')}`;
  });
  // After an empty base URL, a second slash would name another host.
  if (path.startsWith('//')) throw new TypeError(`The parameters of ${template} cannot start with "/".`);
  return path;
}

export function buildQuery(query: Values = {}): string {
  const search = new URLSearchParams();
  for (const [name, values] of entriesOf('query', query)) {
    for (const value of [values].flat()) {
      if (value !== undefined && value !== null) search.append(name, toText(name, value));
    }
  }
  const text = search.toString();
  return text && `?${text}`;
}
