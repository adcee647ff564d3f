import { createLicensedRouter, defineRoute, requireLicense, requireRoles, withLicense } from 'hapi-gatehouse';
import { describe, expect, it, vi } from 'vitest';
import { bearer, guarded, jwtServer } from '../../support/guards';

const active = (type) => ({ type, status: 'active' as const });
const REPORTS = { feature: 'Reports', minimum: 'gold', getLicense: () => active('gold') } as const;

const FORMS = {
  requireLicense: (router, options, handler) =>
    router.get({ path: '/', options: { guards: [requireLicense(options)] } }, handler),
  withLicense: (router, options, handler) => router.get({ path: '/' }, withLicense(options)(handler)),
  createLicensedRouter: (router, options, handler) => createLicensedRouter(router, options).get({ path: '/' }, handler),
};

describe.each(Object.keys(FORMS))('%s', (form) => {
  async function serve(options) {
    const server = jwtServer();
    FORMS[form](server.http.createRouter(), { ...REPORTS, ...options }, server.handler);
    const client = await server.start();
    return { ...server, get: () => client.get('/').set(bearer()) };
  }

  it.each(['gold', 'platinum', 'enterprise', 'trial', 'GOLD'])('passes %s where gold is needed', async (type) => {
    const { get, handler } = await serve({ getLicense: () => active(type) });
    await get().expect(200);
    expect(handler).toHaveBeenCalledOnce();
  });

  it.each([
    [undefined, 'there is no license'],
    [null, 'there is no license'],
    [{ type: 'platinum', status: 'expired' }, 'not active'],
    [{ type: 'platinum' }, 'not active'],
    [active('diamond'), 'unknown'],
    [active(undefined), 'unknown'],
    [active('basic'), 'too low'],
    [active('standard'), 'too low'],
  ])('answers 403 for %j, naming the feature and the level', async (license, reason) => {
    const { get, handler, decisionOf } = await serve({ getLicense: () => license });
    const reply = await get().expect(403);
    expect(reply.body.message).toBe('Reports needs an active gold license or higher.');
    expect((await decisionOf(reply)).refusedBy.reason).toContain(reason);
    expect(handler).not.toHaveBeenCalled();
  });

  it('reads the licence at each request, and not at set-up', async () => {
    const getLicense = vi.fn(async () => active('gold'));
    const { get, handler } = await serve({ getLicense });
    expect(getLicense).not.toHaveBeenCalled();
    await get().expect(200);
    getLicense.mockResolvedValueOnce(active('basic'));
    await get().expect(403);
    await get().expect(200);
    expect(handler).toHaveBeenCalledTimes(2);
  });

  it('answers 500 if the licence cannot be read', async () => {
    const { get, handler } = await serve({ getLicense: () => Promise.reject(new Error('no database')) });
    await get().expect(500);
    expect(handler).not.toHaveBeenCalled();
  });

  it.each([
    ['free', 403],
    ['team', 200],
    ['business', 200],
    ['enterprise', 403],
  ])('ranks %s by the given levels alone: %i', async (type, status) => {
    const levels = ['free', 'team', 'business'];
    const { get, handler } = await serve({ levels, minimum: 'team', getLicense: () => active(type) });
    await get().expect(status);
    expect(handler).toHaveBeenCalledTimes(status === 200 ? 1 : 0);
  });

  it.each([
    [{ minimum: 'glod' }, /"glod" is unknown.*"gold"/],
    [{ minimum: '' }, /minimum/],
    [{ minimum: undefined }, /minimum/],
    [{ feature: '' }, /feature/],
    [{ getLicense: active('gold') }, /getLicense/],
    [{ levels: [] }, /levels/],
    [{ levels: ['gold', 'Gold'] }, /twice/],
    [{ level: ['gold'] }, /"levels"/],
  ])('refuses %j at set-up', async (options, problem) => {
    await expect(serve(options)).rejects.toThrow(problem);
  });
});

describe('a licence check', () => {
  it('needs no principal', async () => {
    const { get, handler } = await guarded({ authRequired: false, guards: [requireLicense(REPORTS)] });
    await get().expect(200);
    expect(handler).toHaveBeenCalledOnce();
  });

  it('hands a wrapped handler its validated request', async () => {
    const { http, start } = jwtServer();
    const echo = withLicense(REPORTS)((_context, request, response) => response.ok({ body: request.body }));
    http.createRouter().post({ path: '/', validate: { body: (value, { ok }) => ok(value) } }, echo);
    const reply = await (await start()).post('/').set(bearer()).send({ title: 'Q1' });
    expect(reply.body).toEqual({ title: 'Q1' });
  });
});

describe('a licensed router', () => {
  it.each(['get', 'post', 'put', 'patch', 'delete'])("lets a %s route's level replace the default", async (method) => {
    const { http, start, handler } = jwtServer();
    const router = createLicensedRouter(http.createRouter(), { ...REPORTS, getLicense: () => active('standard') });
    router[method]({ path: '/default' }, handler);
    router[method]({ path: '/higher', license: 'platinum' }, handler);
    router[method]({ path: '/lower', license: 'basic' }, handler);
    const client = await start();
    await client[method]('/default').set(bearer()).expect(403, /gold/);
    await client[method]('/higher')
      .set(bearer())
      .expect(403, /platinum/);
    expect(handler).not.toHaveBeenCalled();
    await client[method]('/lower').set(bearer()).expect(200);
  });

  it('adds defined routes at one level, and leaves the definitions as they were', async () => {
    const { http, start, handler } = jwtServer();
    const routes = { list: defineRoute({ method: 'get', path: '/x' }, handler) };
    createLicensedRouter(http.createRouter('/higher'), REPORTS).add(routes, { license: 'platinum' });
    createLicensedRouter(http.createRouter('/default'), REPORTS).add([routes.list]);
    const strict: any = createLicensedRouter(http.createRouter(), { ...REPORTS, minimum: undefined });
    expect(() => strict.add(routes)).toThrow(/must state its "license"/);
    expect(() => strict.add(routes, { licence: 'gold' })).toThrow(/"license"/);
    const client = await start();
    await client.get('/higher/x').set(bearer()).expect(403);
    expect(handler).not.toHaveBeenCalled();
    await client.get('/default/x').set(bearer()).expect(200);
  });

  it('covers folders and mounted apps', async () => {
    const { http, start } = jwtServer();
    const listener = vi.fn((_request, response) => response.end());
    const router = createLicensedRouter(http.createRouter(), { ...REPORTS, getLicense: () => undefined });
    router.staticDir({ path: '/files', directory: import.meta.dirname });
    router.mount({ path: '/app/{rest*}' }, listener);
    const client = await start();
    await client.get('/files/licenses.test.ts').set(bearer()).expect(403);
    await client.get('/app/x').set(bearer()).expect(403);
    expect(listener).not.toHaveBeenCalled();
  });

  it("checks between the router's guards and the route's, and keeps the route's options", () => {
    const { http, handler } = jwtServer();
    const router = createLicensedRouter(http.createRouter('/api', { guards: [requireRoles('staff')] }), REPORTS);
    router.get({ path: '/x', options: { guards: [requireRoles('admin')], tags: ['reports'] } }, handler);
    expect(http.describeRoutes()).toMatchObject([
      { guards: ['requireRoles(staff)', 'requireLicense(gold, Reports)', 'requireRoles(admin)'], tags: ['reports'] },
    ]);
  });

  it.each([
    [{}, /"\/x" must state its "license"/],
    [{ license: undefined }, /must state its "license"/],
    [{ license: '' }, /non-empty/],
    [{ license: 'platnum' }, /"platinum"/],
  ])('without a default, refuses a route with %j at set-up', (config: any, problem) => {
    const { http, handler } = jwtServer();
    const router = createLicensedRouter(http.createRouter(), { feature: 'Reports', getLicense: REPORTS.getLicense });
    expect(() => router.get({ path: '/x', ...config }, handler)).toThrow(problem);
    expect(http.describeRoutes()).toEqual([]);
  });

  it.each([
    ['the server', (http) => http],
    ['a promise', (http) => Promise.resolve(http.createRouter())],
  ])('refuses %s in place of a router', (_title, pick) => {
    expect(() => createLicensedRouter(pick(jwtServer().http), REPORTS)).toThrow(/a result of createRouter\(\)/);
  });

  it.each([
    ['a bare path', '/x', /must be an object, but got a string/],
    ['an inherited level', { __proto__: { license: 'platinum' }, path: '/x' }, /"license" is inherited/],
    ['unawaited options', { path: '/x', options: Promise.resolve({}) }, /"options".*"await" missing/],
    ['a guard outside a list', { path: '/x', options: { guards: requireRoles('a') } }, /"options.guards" must be/],
    ['null for its guards', { path: '/x', options: { guards: null } }, /"options.guards" must be/],
  ])('refuses a route with %s at set-up', (_title, config: any, problem) => {
    const { http, handler } = jwtServer();
    expect(() => createLicensedRouter(http.createRouter(), REPORTS).get(config, handler)).toThrow(problem);
    expect(http.describeRoutes()).toEqual([]);
  });

  it('does not let a misspelt level fall back to the default', () => {
    const { http, handler } = jwtServer();
    const router = createLicensedRouter(http.createRouter(), REPORTS);
    expect(() => router.get({ path: '/x', licence: 'platinum' } as any, handler)).toThrow(/licence/);
  });
});
