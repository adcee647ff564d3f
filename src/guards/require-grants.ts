import { challenge } from '../auth';
import { describeInterceptor, type Guard } from '../lifecycle';
import { checkArgument, is, isRecord, listOf, rule, type Rule } from '../options';
import type { ResponseHeaders } from '../response';

const SCOPE = rule('one scope, without spaces', (value) => typeof value === 'string' && /^\S+$/.test(value));

/** Passes a caller who has all of these scopes. An anonymous caller gets 401, and a known one 403. */
export function requireScopes<AuthState = unknown>(...all: string[]): Guard<AuthState> {
  return requireAll('requireScopes', 'scopes', all, SCOPE, {
    'www-authenticate': challenge('Bearer', 'insufficient_scope'),
  });
}

/** Passes a caller who has all of these roles. An anonymous caller gets 401, and a known one 403. */
export function requireRoles<AuthState = unknown>(...all: string[]): Guard<AuthState> {
  return requireAll('requireRoles', 'roles', all, is.text);
}

function requireAll(
  owner: string,
  field: 'scopes' | 'roles',
  needed: string[],
  item: Rule,
  headers?: ResponseHeaders,
): Guard {
  checkArgument(owner, 'the arguments', needed, listOf(item, { nonEmpty: true }));
  const guard: Guard = ({ auth }, response, toolkit) => {
    if (!auth.isAuthenticated) return response.unauthorized({ reason: 'the caller is anonymous' });
    const granted = isRecord(auth.state) ? auth.state[field] : undefined;
    // On a string, `includes` would match part of a name.
    const missing = Array.isArray(granted) ? needed.filter((name) => !granted.includes(name)) : needed;
    return missing.length === 0
      ? toolkit.next()
      : response.forbidden({ headers, reason: `missing ${field}: ${missing.join(', ')}` });
  };
  return describeInterceptor(`${owner}(${needed.join(', ')})`, guard, { needsPrincipal: true });
}
