import { inspect } from 'node:util';
import {
  createHttpServer,
  createLicensedRouter,
  createResponseError,
  defineRoute,
  handleLegacyErrors,
} from 'hapi-gatehouse';
import { mockRequest } from 'hapi-gatehouse/testing';
import supertest from 'supertest';
import { describe, expect, it, vi } from 'vitest';
import { makeCertificates } from '../../support/deployment';
import { okHandler, OPEN, pass } from '../../support/pipeline';
import { testServer } from '../../support/server';

const REGISTRARS = [
  'registerOnPreRouting',
  'registerOnPreAuth',
  'registerAuth',
  'registerOnPostAuth',
  'registerOnPreResponse',
];

function expectTypeError(action, message) {
  expect(action).toThrow(TypeError);
  expect(action).toThrow(message);
}

describe('without an auth interceptor', () => {
  function forgetful(options) {
    const app = testServer(options);
    const handler = okHandler();
    const router = app.http.createRouter('/api');
    router.get({ path: '/private' }, handler);
    router.put({ path: '/maybe', options: { authRequired: 'optional' } }, handler);
    router.get({ path: '/open', options: OPEN }, handler);
    return { ...app, handler };
  }

  it.each(['ready', 'start'])('%s() rejects, naming the routes and the ways out', async (method) => {
    const { http, handler } = forgetful();
    await expect(http[method]()).rejects.toThrow(
      /: GET \/api\/private, PUT \/api\/maybe\. .*registerAuth.*authRequired: false.*allowMissingAuth/,
    );
    expect(http.listener.listening).toBe(false);
    await supertest(http.listener).get('/api/private').expect(503);
    expect(handler).not.toHaveBeenCalled();
  });

  it('allowMissingAuth serves them anonymously, with one warning', async () => {
    const { http, start, handler, logsAt } = forgetful({ allowMissingAuth: true });
    await http.ready();
    await (await start()).get('/api/private').expect(200);
    expect(handler.mock.calls[0][1].auth.isAuthenticated).toBe(false);
    expect(logsAt('warn')).toMatchObject([{ fields: { routes: ['GET /api/private', 'PUT /api/maybe'] } }]);
  });

  it('allowMissingAuth changes nothing once there is one', async () => {
    const { http, start, handler, logsAt } = forgetful({ allowMissingAuth: true });
    http.registerAuth((request, response, toolkit) => toolkit.notHandled());
    await (await start()).get('/api/private').expect(401);
    expect(handler).not.toHaveBeenCalled();
    expect(logsAt('warn')).toEqual([]);
  });
});

describe('registration', () => {
  it('refuses a second auth interceptor, naming the first', () => {
    const { http } = testServer();
    http.registerAuth(pass, { name: 'tokens' });
    expect(() => http.registerAuth(pass)).toThrow(/"tokens" is already registered.*firstOf/);
  });

  it.each([
    ...REGISTRARS.map((name) => [name, (http) => http[name](pass)]),
    ['registerRouteHandlerContext', (http) => http.registerRouteHandlerContext('db', () => 1)],
    ['createRouter', (http) => http.createRouter()],
    ['GET /late', (http, router) => router.get({ path: '/late' }, okHandler())],
  ])('of %s throws from the moment ready() is called', async (what, register) => {
    const { http } = testServer();
    const router = http.createRouter();
    const ready = http.ready();
    expect(() => register(http, router)).toThrow(new RegExp(`${what} came too late.*before ready\\(\\)`));
    await ready;
  });

  it.each(REGISTRARS)('%s checks its arguments', (name) => {
    const { http } = testServer();
    expectTypeError(() => http[name](undefined), `${name}: the interceptor must be a function`);
    expectTypeError(() => http[name](pass, { nmae: 'a' }), 'Did you mean "name"?');
    expectTypeError(() => http[name](pass, { name: '' }), 'option "name"');
    expectTypeError(() => http[name](pass, 'a'), 'must be an object');
  });
});

describe('option checking', () => {
  it.each([
    [{ prot: 80 }, 'unknown option "prot". Did you mean "port"?'],
    [{ allowMisingAuth: true }, 'Did you mean "allowMissingAuth"?'],
    [{ interceptorTimeout: 5 }, 'Did you mean "interceptorTimeoutMs"?'],
    [{ port: '3000' }, 'option "port" must be a whole number from 0 to 65535, but got a string'],
    [{ port: NaN }, 'option "port"'],
    [{ host: '' }, 'option "host"'],
    [{ host: 'localhost:3000' }, 'option "host" must be a host name or an address'],
    [{ host: '[::1]' }, 'option "host" must be a host name or an address'],
    [{ allowMissingAuth: 'false' }, 'option "allowMissingAuth"'],
    [{ interceptorTimeoutMs: 0 }, 'option "interceptorTimeoutMs"'],
    [{ interceptorTimeoutMs: 2 ** 31 }, 'option "interceptorTimeoutMs"'],
    [{ shutdownTimeoutMs: -1 }, 'option "shutdownTimeoutMs"'],
    [{ maxPayloadBytes: '1mb' }, 'option "maxPayloadBytes"'],
    [{ logger: { error() {} } }, 'option "logger"'],
    [null, 'the options must be an object'],
  ])('refuses createHttpServer(%j)', (options, message) => expectTypeError(() => createHttpServer(options), message));

  it('keeps the TLS key out of the error for a bad host', () => {
    const tls = makeCertificates().server;
    const create = vi.fn(() => createHttpServer({ host: 'localhost:3000', tls }));
    expectTypeError(create, 'option "host"');
    const printed = inspect(create.mock.results[0].value, { showHidden: true, depth: null, maxStringLength: null });
    for (const line of tls.key.trim().split('\n')) expect(printed).not.toContain(line);
  });

  it('reads undefined as the default', () => {
    const http = createHttpServer({ host: undefined, port: undefined, logger: undefined });
    expect(http.getServerInfo()).toEqual({ hostname: '127.0.0.1', port: 3000, protocol: 'http' });
  });

  it.each([
    [{ path: undefined }, 'option "path"'],
    [{ option: {} }, 'Did you mean "options"?'],
    [{ options: { authRequierd: false } }, 'Did you mean "options.authRequired"?'],
    [{ options: { auth: false } }, 'Did you mean "options.authRequired"?'],
    [{ options: { guard: [] } }, 'Did you mean "options.guards"?'],
    [{ guards: [] }, 'Did you mean "options.guards"?'],
    [{ authRequired: false }, 'Did you mean "options.authRequired"?'],
    [{ options: { authRequired: 'false' } }, 'option "options.authRequired"'],
    [{ options: { authRequired: '' } }, 'option "options.authRequired"'],
    [{ options: { authRequired: null } }, 'option "options.authRequired"'],
    [{ options: { guards: [undefined] } }, 'option "options.guards"'],
    [{ options: { guards: [pass, 'admin', pass] } }, 'but got a string as item 2'],
    [{ options: { guards: pass } }, 'option "options.guards"'],
    [{ options: { tags: 'a' } }, 'option "options.tags"'],
    [{ options: { body: { maxByte: 1 } } }, 'Did you mean "options.body.maxBytes"?'],
    [{ validate: true }, 'option "validate"'],
    [{ validate: { qurey: pass } }, 'Did you mean "validate.query"?'],
    [{ validate: { body: { title: 'string' } } }, 'a Standard Schema or a function'],
    [{ validate: { body: pass }, options: { body: { output: 'stream' } } }, '"validate.body" cannot check'],
    [{ validate: { body: pass }, options: { body: { parse: false } } }, '"validate.body" cannot check'],
  ])('refuses the route %j', (config, message) => {
    const router = testServer().http.createRouter();
    expectTypeError(() => router.post({ path: '/a', ...config }, okHandler()), message);
  });

  it.each([
    ['a prefix without a slash', (http) => http.createRouter('api'), 'the prefix'],
    ['options in place of a prefix', (http) => http.createRouter({ guards: [] }), 'the prefix'],
    ['a misspelt router option', (http) => http.createRouter('/a', { gaurds: [] }), 'Did you mean "guards"?'],
    ['a missing handler', (http) => http.createRouter().get({ path: '/a' }), 'the handler must be a function'],
    ['a bare path', (http) => http.createRouter().get('/a', okHandler()), 'must be an object'],
    [
      'a body on GET',
      (http) => http.createRouter().get({ path: '/', validate: { body: pass } }, okHandler()),
      'no body',
    ],
    ['a wrapper without a handler', () => handleLegacyErrors(), 'the handler must be a function'],
    ['a misspelt error detail', () => createResponseError('a', { code: 1 }), 'Did you mean "errorCode"?'],
  ])('refuses %s', (_, action, message) => expectTypeError(() => action(testServer().http), message));
});

describe.each([
  ['a router', (http, options) => http.createRouter('', options).get({ path: '/' }, okHandler())],
  ['a route', (http, options) => http.createRouter().get({ path: '/', options }, okHandler())],
])('the options of %s', (_, addRoute) => {
  const guards = [pass];
  class WithField {
    guards = guards;
  }
  class WithGetter {
    get guards() {
      return guards;
    }
  }

  it.each([
    ['a promise', Promise.resolve({ guards }), 'but got a promise (is an "await" missing?)'],
    ['a Map', new Map([['guards', guards]]), 'but got an object of type Map'],
    ['an instance with a getter', new WithGetter(), /guards" is inherited.*plain object/],
    ['an object that inherits them', Object.create({ guards }), /guards" is inherited.*plain object/],
  ])('cannot be %s, which would lose the guards', (_, options, message) => {
    const { http } = testServer();
    expectTypeError(() => addRoute(http, options), message);
    expect(http.describeRoutes()).toEqual([]);
  });

  it.each([
    ['an instance with fields', new WithField()],
    ['an object without a prototype', { __proto__: null, guards }],
  ])('can be %s', (_, options) => {
    const { http } = testServer();
    addRoute(http, options);
    expect(http.describeRoutes()).toMatchObject([{ guards: ['pass'] }]);
  });
});

describe.each([
  ['a promise', Promise.resolve({})],
  ['a Map', new Map([['a', 'b']])],
])('%s is not read as an empty object', (_, value) => {
  const license = { minimum: 'gold', feature: 'Export', getLicense: () => undefined };

  it.each([
    ['csp', () => createHttpServer({ csp: value })],
    ['router.add', (router) => router.add(value)],
    ['the add of a licensed router', (router) => createLicensedRouter(router, license).add(value)],
    ['defineRoute', () => defineRoute(value, okHandler())],
    ['mockRequest', () => mockRequest({ headers: value })],
  ])('by %s', (_, action) =>
    expectTypeError(() => action(testServer().http.createRouter()), /but got (a promise|an object of type Map)/),
  );
});
