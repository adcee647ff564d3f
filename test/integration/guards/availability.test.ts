import { requireAvailable } from 'hapi-gatehouse';
import { describe, expect, it } from 'vitest';
import { guarded } from '../../support/guards';

const serve = (getStatus) => guarded({ authRequired: false, guards: [requireAvailable(getStatus)] });

describe('requireAvailable', () => {
  it.each(['available', 'degraded'])('serves while %s', async (level) => {
    const { get, handler } = await serve(() => ({ level, summary: 'One replica is behind' }));
    await get().expect(200);
    expect(handler).toHaveBeenCalledOnce();
  });

  it('answers 503 with Retry-After and the summary while unavailable', async () => {
    const { get, handler, decisionOf } = await serve(function databaseStatus() {
      return { level: 'unavailable', summary: 'Migrating' };
    });
    const reply = await get().expect(503).expect('retry-after', '5');
    expect(reply.body).toEqual({ statusCode: 503, error: 'Service Unavailable', message: 'Migrating' });
    expect((await decisionOf(reply)).refusedBy).toEqual({
      stage: 'guard',
      name: 'requireAvailable(databaseStatus)',
      reason: 'unavailable: Migrating',
    });
    expect(handler).not.toHaveBeenCalled();
  });

  it.each([{ level: 'unavailable' }, { level: 'unavailable', summary: '' }, { level: 'green' }, {}, undefined, true])(
    'takes %j for unavailable',
    async (status) => {
      const { get, handler } = await serve(() => status);
      const reply = await get().expect(503);
      expect(reply.body.message).toBe('Service Unavailable');
      expect(handler).not.toHaveBeenCalled();
    },
  );

  it('asks at each request, and waits for the answer', async () => {
    const levels = ['unavailable', 'available', 'unavailable'];
    const { get, handler } = await serve(async () => ({ level: levels.shift() }));
    for (const status of [503, 200, 503]) await get().expect(status);
    expect(handler).toHaveBeenCalledOnce();
  });

  it('answers 500 if the status cannot be read', async () => {
    const { get, handler } = await serve(() => Promise.reject(new Error('broken')));
    await get().expect(500);
    expect(handler).not.toHaveBeenCalled();
  });

  it.each([undefined, { level: 'available' }])('refuses %j at set-up', (given: any) => {
    expect(() => requireAvailable(given)).toThrow(/getStatus/);
  });
});
