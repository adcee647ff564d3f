import { anyOf, rateLimit } from 'hapi-gatehouse';
import { expect, it } from 'vitest';
import { bearer, guarded, jwtServer } from '../../support/guards';
import { describeWithRedis, startRedis } from '../../support/redis';

const ONE_A_MINUTE = { limit: 1, windowMs: 60_000 };

/** Two servers made by the same code, each with a client of its own. */
async function twoServers(declare) {
  const { connect } = await startRedis();
  async function instance() {
    const redis = await connect();
    const server = jwtServer();
    declare(server.http, server.handler, (options) => rateLimit({ ...ONE_A_MINUTE, redis, ...options }));
    const client = await server.start();
    return { ...server, redis, get: (path, claims?) => client.get(path).set(bearer(claims)) };
  }
  const [a, b] = [await instance(), await instance()];
  return { a, b, served: () => a.handler.mock.calls.length + b.handler.mock.calls.length };
}

describeWithRedis('rate limits through Redis', () => {
  it.each([
    ['a route', (http, limiter) => ({ router: http.createRouter(), guards: [limiter] })],
    ['a router', (http, limiter) => ({ router: http.createRouter('', { guards: [limiter] }) })],
    ['onPreAuth', (http, limiter) => (http.registerOnPreAuth(limiter), { router: http.createRouter() })],
  ])('lets exactly 10 of 40 concurrent requests pass two servers, on %s', async (_title, place) => {
    const { a, b, served } = await twoServers((http, handler, limiter) => {
      const { router, guards = [] }: any = place(http, limiter({ limit: 10 }));
      router.get({ path: '/', options: { guards } }, handler);
    });
    const replies = await Promise.all(Array.from({ length: 40 }, (_, n) => (n % 2 ? a : b).get('/')));
    const waits = replies.filter(({ status }) => status === 429).map(({ headers }) => Number(headers['retry-after']));
    expect(served()).toBe(10);
    expect(waits).toHaveLength(30);
    expect(waits.every((seconds) => seconds >= 1 && seconds <= 60)).toBe(true);
  });

  it('counts each caller apart, and starts again when the window has ended', async () => {
    const { a, b, served } = await twoServers((http, handler, limiter) =>
      http.createRouter('', { guards: [limiter()] }).get({ path: '/' }, handler),
    );
    await a.get('/').expect(200);
    await b.get('/').expect(429);
    await b.get('/', { sub: 'user-2' }).expect(200);
    for (const key of await a.redis.keys('*')) await a.redis.pexpire(key, 0);
    await b.get('/').expect(200);
    expect(served()).toBe(3);
  });

  it.each([
    ['on two routes', (guard) => guard],
    ['inside anyOf', (guard) => anyOf(guard)],
  ])('keeps apart two unnamed limiters %s', async (_title, wrap) => {
    const { a, b, served } = await twoServers((http, handler, limiter) => {
      for (const path of ['/x', '/y']) {
        http.createRouter().get({ path, options: { guards: [wrap(limiter())] } }, handler);
      }
    });
    for (const path of ['/x', '/y']) {
      await a.get(path).expect(200);
      await b.get(path).expect(429);
    }
    expect(served()).toBe(2);
  });

  it('keeps apart two unnamed limiters on routers with one prefix', async () => {
    const { a, b, served } = await twoServers((http, handler, limiter) => {
      for (const path of ['/x', '/y']) http.createRouter('/api', { guards: [limiter()] }).get({ path }, handler);
    });
    for (const path of ['/api/x', '/api/y']) {
      await a.get(path).expect(200);
      await b.get(path).expect(429);
    }
    expect(served()).toBe(2);
  });

  it('keeps apart two unnamed limiters in one stage', async () => {
    const { a, b, served } = await twoServers((http, handler, limiter) => {
      http.registerOnPreAuth(limiter({ key: ({ headers }) => headers['x-tenant'] }));
      http.registerOnPreAuth(limiter());
      http.createRouter().get({ path: '/' }, handler);
    });
    await a.get('/').expect(200);
    await b.get('/').expect(429);
    expect(served()).toBe(1);
  });

  it('shares a count by name and rate, wherever the limiter is put', async () => {
    const { a, b, served } = await twoServers((http, handler, limiter) => {
      const limiters = {
        '/x': limiter({ name: 'export' }),
        '/y': limiter({ name: 'export' }),
        '/other-name': limiter({ name: 'import' }),
        '/other-rate': limiter({ name: 'export', windowMs: 120_000 }),
      };
      for (const [path, guard] of Object.entries(limiters)) {
        http.createRouter().get({ path, options: { guards: [guard] } }, handler);
      }
    });
    await a.get('/x').expect(200);
    await b.get('/y').expect(429);
    await b.get('/other-name').expect(200);
    await b.get('/other-rate').expect(200);
    expect(served()).toBe(3);
  });

  it('gives a window of under a second an end', async () => {
    const redis = await (await startRedis()).connect();
    const { get } = await guarded({ guards: [rateLimit({ limit: 1, windowMs: 200, redis, name: 'burst' })] });
    await get(bearer()).expect(200);
    // -1 is a key that never expires; -2, one that already has.
    expect(await redis.pttl('gatehouse:v1:rate:burst:1/200:id:user-1')).not.toBe(-1);
  });
});
