/** A known caller: the deeply frozen auth state of every built-in authenticator. */
export interface Principal {
  readonly id: string;
  /** `'jwt'`, `'apiKey'` or `'session'` for the built-in authenticators. */
  readonly scheme: string;
  readonly scopes: readonly string[];
  readonly roles: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
}

interface Caller {
  readonly id: string;
  readonly scopes?: readonly string[];
  readonly roles?: readonly string[];
  readonly claims?: object;
}

/** Freezes `claims` in place, so it must be freshly parsed JSON that nobody else holds. */
export function createPrincipal(scheme: string, { id, scopes, roles, claims }: Caller): Principal {
  return Object.freeze({
    id,
    scheme,
    scopes: Object.freeze(scopes?.slice() ?? []),
    roles: Object.freeze(roles?.slice() ?? []),
    claims: deepFreeze(claims ?? {}) as Principal['claims'],
  });
}

function deepFreeze<T extends object>(root: T): T {
  const waiting: object[] = [root];
  for (let value = waiting.pop(); value; value = waiting.pop()) {
    for (const child of Object.values(Object.freeze(value))) {
      if (typeof child === 'object' && child !== null) waiting.push(child as object);
    }
  }
  return root;
}
