import { anyOf, requireAvailable, requireRoles, requireScopes } from 'hapi-gatehouse';
import { describe, expect, it, vi } from 'vitest';
import { bearer, guarded, jwtServer } from '../../support/guards';

const pass = (_request, _response, toolkit) => toolkit.next();
const forbid = (_request, response) => response.forbidden({ reason: 'not from the office' });

describe('anyOf', () => {
  it.each([
    [{ roles: ['admin'] }, 200],
    [{ scope: 'read write' }, 200],
    [{ scope: 'read' }, 403],
    [{}, 403],
  ])('answers a caller with %j by %i', async (claims, status) => {
    const { get, handler } = await guarded({ guards: [anyOf(requireRoles('admin'), requireScopes('read', 'write'))] });
    await get(bearer(claims)).expect(status);
    expect(handler).toHaveBeenCalledTimes(status === 200 ? 1 : 0);
  });

  it('asks in order, waits for each, and stops at the first that passes', async () => {
    const last = vi.fn(forbid);
    const later = (guard) => async (request, response, toolkit) => guard(request, response, toolkit);
    const { get } = await guarded({ guards: [anyOf(later(forbid), later(pass), last)] });
    await get(bearer()).expect(200);
    expect(last).not.toHaveBeenCalled();
  });

  it('sends the first refusal, and reports the reasons of all', async () => {
    const { get, decisionOf } = await guarded({
      guards: [anyOf(requireScopes('write'), anyOf(requireRoles('admin'), forbid))],
    });
    const reply = await get(bearer())
      .expect(403)
      .expect('www-authenticate', /insufficient_scope/);
    expect((await decisionOf(reply)).refusedBy).toEqual({
      stage: 'guard',
      name: 'anyOf(requireScopes(write), anyOf(requireRoles(admin), forbid))',
      reason: 'missing scopes: write; missing roles: admin; not from the office',
    });
  });

  it('sends an outage rather than a 403 that it cannot be sure of', async () => {
    const down = requireAvailable(() => ({ level: 'unavailable' }));
    const { get, handler } = await guarded({ guards: [anyOf(requireRoles('admin'), down)] });
    await get(bearer()).expect(503).expect('retry-after', '5');
    expect(handler).not.toHaveBeenCalled();
  });

  it('asks an anonymous caller to sign in, whichever guard comes first', async () => {
    for (const guard of [anyOf(requireRoles('admin'), forbid), anyOf(forbid, requireRoles('admin'))]) {
      const { get, handler } = await guarded({ authRequired: 'optional', guards: [guard] });
      await get().expect(401).expect('www-authenticate', 'Bearer realm="api"');
      expect(handler).not.toHaveBeenCalled();
    }
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(new Error('broken'))],
    ['returns nothing', () => undefined],
    ['returns true', () => true],
  ])('answers 500 if a member %s, though the next would pass', async (_title, broken: any) => {
    const { get, handler, logsAt } = await guarded({ guards: [anyOf(broken, pass)] });
    await get(bearer()).expect(500);
    expect(handler).not.toHaveBeenCalled();
    expect(logsAt('error')).toHaveLength(1);
  });

  it('answers 503 if a member hangs', async () => {
    const guards = [anyOf(() => new Promise(() => {}), pass)];
    const { get, handler } = await guarded({ guards }, { interceptorTimeoutMs: 20 });
    await get(bearer()).expect(503);
    expect(handler).not.toHaveBeenCalled();
  });

  it.each([[[]], [[undefined]], [['admin']], [[[pass]]]])('refuses the arguments %j at set-up', (args: any[]) => {
    expect(() => anyOf(...args)).toThrow(/anyOf/);
  });

  it('refuses a route without auth at set-up if any member, however deep, needs a principal', () => {
    const { http, handler } = jwtServer();
    const options = { authRequired: false, guards: [anyOf(pass, anyOf(forbid, requireRoles('admin')))] };
    expect(() => http.createRouter().get({ path: '/', options }, handler)).toThrow(/needs a principal/);
  });
});
