import { rateLimit } from 'hapi-gatehouse';
import { describe, expect, it } from 'vitest';
import { bearer, guarded, jwtServer, stopClock } from '../../support/guards';

const ONE_A_MINUTE = { limit: 1, windowMs: 60_000 };
const limited = (options = {}, serverOptions = {}) =>
  guarded({ authRequired: 'optional', guards: [rateLimit({ ...ONE_A_MINUTE, ...options })] }, serverOptions);
const from = (address) => ({ 'x-forwarded-for': address });

describe('rateLimit', () => {
  it('answers 429 over the limit, and says in Retry-After when the window ends', async () => {
    const advance = stopClock();
    const { get, handler } = await limited({ limit: 2 });
    await get().expect(200);
    await get().expect(200);
    const reply = await get().expect(429).expect('retry-after', '60');
    expect(reply.body).toEqual({ statusCode: 429, error: 'Too Many Requests', message: 'Too Many Requests' });
    advance(20_500);
    await get().expect(429).expect('retry-after', '40');
    advance(39_499);
    await get().expect(429).expect('retry-after', '1');
    expect(handler).toHaveBeenCalledTimes(2);
    advance(1);
    await get().expect(200);
  });

  it('lets exactly 10 of 40 concurrent requests pass', async () => {
    const { get, handler } = await limited({ limit: 10 });
    const replies = await Promise.all(Array.from({ length: 40 }, () => get()));
    expect(replies.filter(({ status }) => status === 429)).toHaveLength(30);
    expect(handler).toHaveBeenCalledTimes(10);
  });

  it('reports its name and its rate', async () => {
    const { get, decisionOf } = await limited({ name: 'login' });
    await get();
    expect((await decisionOf(await get())).refusedBy).toEqual({
      stage: 'guard',
      name: 'rateLimit(login, 1 per 60000 ms)',
      reason: 'over the limit of 1 per 60000 ms',
    });
  });

  it('has one count for all routes of one limiter, and another for another limiter', async () => {
    const { http, start, handler } = jwtServer();
    const router = http.createRouter('', { guards: [rateLimit(ONE_A_MINUTE)] });
    router.get({ path: '/a' }, handler);
    router.get({ path: '/b' }, handler);
    http.createRouter().get({ path: '/c', options: { guards: [rateLimit(ONE_A_MINUTE)] } }, handler);
    const client = await start();
    await client.get('/a').set(bearer()).expect(200);
    await client.get('/b').set(bearer()).expect(429);
    await client.get('/c').set(bearer()).expect(200);
    expect(handler).toHaveBeenCalledTimes(2);
  });

  it.each(['registerOnPreRouting', 'registerOnPreAuth'])(
    'counts bad credentials and unknown paths too under %s',
    async (register) => {
      const { http, start, handler } = jwtServer();
      http[register](rateLimit({ limit: 2, windowMs: 60_000 }));
      http.createRouter().get({ path: '/' }, handler);
      const client = await start();
      await client.get('/').set('authorization', 'Bearer bad').expect(401);
      await client.get('/nowhere').expect(404);
      await client.get('/').set(bearer()).expect(429);
      expect(handler).not.toHaveBeenCalled();
    },
  );

  it.each([
    [{ limit: 0 }, /limit/],
    [{ limit: 1.5 }, /limit/],
    [{ limit: '10' }, /limit/],
    [{ limit: undefined }, /limit/],
    [{ windowMs: 0 }, /windowMs/],
    [{ windowMs: 2 ** 31 }, /windowMs/],
    [{ window: 1000 }, /"windowMs"/],
    [{ key: 'ip' }, /key/],
    [{ name: '' }, /name/],
    [{ redis: {} }, /ioredis/],
  ])('refuses %j at set-up', (options: any, problem) => {
    expect(() => rateLimit({ ...ONE_A_MINUTE, ...options })).toThrow(problem);
  });
});

describe('who is counted', () => {
  it('is the principal, whatever its token or address', async () => {
    const { get, handler } = await limited({}, { trustProxy: 1 });
    await get({ ...bearer(), ...from('192.0.2.1') }).expect(200);
    await get({ ...bearer(), ...from('192.0.2.2') }).expect(429);
    await get({ ...bearer({ sub: 'user-2' }), ...from('192.0.2.1') }).expect(200);
    await get(from('192.0.2.1')).expect(200);
    expect(handler).toHaveBeenCalledTimes(3);
  });

  it('keeps an id, a key and an address apart when they read the same', async () => {
    const { get, handler } = await limited({ key: ({ headers }) => headers['x-tenant'] });
    await get().expect(200);
    await get(bearer({ sub: '127.0.0.1' })).expect(200);
    await get({ 'x-tenant': '127.0.0.1' }).expect(200);
    expect(handler).toHaveBeenCalledTimes(3);
  });

  it('is what `key` gives', async () => {
    const { get, handler } = await limited({ key: async ({ auth }) => auth.state.claims.tenant });
    await get(bearer({ sub: 'user-1', tenant: 0 })).expect(200);
    await get(bearer({ sub: 'user-2', tenant: 0 })).expect(429);
    await get(bearer({ sub: 'user-1', tenant: 'other' })).expect(200);
    expect(handler).toHaveBeenCalledTimes(2);
  });

  it('is the whole of a list that `key` gives', async () => {
    const { get, handler } = await limited({ key: ({ url }) => ['tenant-1', url.search] });
    await get().query('a').expect(200);
    await get(bearer()).query('a').expect(429);
    await get().query('b').expect(200);
    expect(handler).toHaveBeenCalledTimes(2);
  });

  it.each([undefined, null, ''])('is the default where `key` gives %j', async (nothing) => {
    const { get, handler } = await limited({ key: () => nothing });
    await get(bearer()).expect(200);
    await get(bearer()).expect(429);
    await get(bearer({ sub: 'user-2' })).expect(200);
    expect(handler).toHaveBeenCalledTimes(2);
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['gives an object', () => ({})],
    ['gives a list of objects', () => [{}]],
    ['gives NaN', () => NaN],
  ])('is nobody, with a 500, where `key` %s', async (_title, key) => {
    const { get, handler } = await limited({ key });
    await get().expect(500);
    expect(handler).not.toHaveBeenCalled();
  });
});

describe('the client address', () => {
  it.each([
    ['without trustProxy', {}],
    ['from a peer that trustProxy does not list', { trustProxy: ['192.0.2.0/24'] }],
  ])('ignores forwarded headers %s', async (_title, options) => {
    const { get, handler } = await limited({}, options);
    await get(from('198.51.100.1')).expect(200);
    await get(from('198.51.100.2')).expect(429);
    await get({ 'x-real-ip': '198.51.100.3', forwarded: 'for=198.51.100.3' }).expect(429);
    expect(handler).toHaveBeenCalledOnce();
  });

  it.each([[1], ['127.0.0.1'], [['127.0.0.0/8']]])('is the last hop that %j does not trust', async (trustProxy) => {
    const { get, handler } = await limited({}, { trustProxy });
    await get(from('198.51.100.1')).expect(200);
    await get(from('203.0.113.9, 198.51.100.1')).expect(429);
    await get(from('198.51.100.1, 198.51.100.2')).expect(200);
    expect(handler).toHaveBeenCalledTimes(2);
  });

  it.each([
    ['2001:db8:1:2::1', '2001:db8:1:2:ffff:ffff:ffff:ffff', 429],
    ['2001:db8:1:2::1', '2001:0DB8:0001:0002:0:0:0:2', 429],
    ['2001:db8::1', '2001:db8:0:0:1::', 429],
    ['2001:db8:1:2::1', '[2001:db8:1:2::9]:4711', 429],
    ['2001:db8::1%eth0', '2001:db8::2', 429],
    ['2001:db8::192.0.2.1', '2001:db8::1', 429],
    ['2001:db8:1:2::1', '2001:db8:1:3::1', 200],
    ['2001:db8::1:2:3:4:5', '2001:db8::2:2:3:4:5', 200],
    ['192.0.2.1', '::ffff:192.0.2.1', 429],
    ['192.0.2.1', '::ffff:c000:201', 429],
    ['192.0.2.1:1000', '192.0.2.1:2000', 429],
    ['::ffff:192.0.2.1', '::ffff:192.0.2.2', 200],
    ['unknown', 'not-an-address', 429],
  ])('after %s, answers %s by %i', async (first, second, status) => {
    const { get, handler } = await limited({}, { trustProxy: 1 });
    await get(from(first)).expect(200);
    await get(from(second)).expect(status);
    expect(handler).toHaveBeenCalledTimes(status === 200 ? 2 : 1);
  });
});
