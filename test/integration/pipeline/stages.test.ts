import { describe, expect, it, vi } from 'vitest';
import { pass, serverWith, STAGES } from '../../support/pipeline';

function tracedServer(route = {}) {
  const trace = [];
  const step =
    (label) =>
    (...args) => (trace.push(label), pass(...args));
  const slowStep =
    (label) =>
    async (...args) => (await new Promise(setImmediate), step(label)(...args));
  const app = serverWith(
    {
      onPreRouting: [slowStep('onPreRouting 1'), step('onPreRouting 2')],
      onPreAuth: [step('onPreAuth 1'), slowStep('onPreAuth 2')],
      auth: slowStep('auth'),
      onPostAuth: [slowStep('onPostAuth 1'), step('onPostAuth 2')],
      guard: slowStep('router guard'),
      onPreResponse: [slowStep('onPreResponse 1'), step('onPreResponse 2')],
    },
    { route: { guards: [step('route guard')], ...route } },
  );
  app.handler.mockImplementation((context, request, response) => (trace.push('handler'), response.ok()));
  return { ...app, trace };
}

const BEFORE_ROUTING = ['onPreRouting 1', 'onPreRouting 2', 'onPreAuth 1', 'onPreAuth 2'];
const AFTER_AUTH = ['onPostAuth 1', 'onPostAuth 2', 'router guard', 'route guard', 'handler'];
const BEFORE_RESPONSE = ['onPreResponse 1', 'onPreResponse 2'];

describe('the order of the stages', () => {
  it.each(['get', 'head', 'post'])('runs every stage in turn for %s, sync and async alike', async (method) => {
    const { start, trace } = tracedServer();
    await (await start())[method]('/thing').expect(200);
    expect(trace).toEqual([...BEFORE_ROUTING, 'auth', ...AFTER_AUTH, ...BEFORE_RESPONSE]);
  });

  it('leaves out only auth on a route with authRequired: false', async () => {
    const { start, trace } = tracedServer({ authRequired: false });
    await (await start()).get('/thing').expect(200);
    expect(trace).toEqual([...BEFORE_ROUTING, ...AFTER_AUTH, ...BEFORE_RESPONSE]);
  });

  it.each([
    ['get', '/nowhere'],
    ['delete', '/thing'],
    ['options', '/thing'],
  ])('ends %s %s at routing, and still runs onPreResponse', async (method, path) => {
    const { start, trace } = tracedServer();
    const api = await start();
    await api[method](path).expect(404, { statusCode: 404, error: 'Not Found', message: 'Not Found' });
    expect(trace).toEqual([...BEFORE_ROUTING, ...BEFORE_RESPONSE]);
  });

  it('runs no step for a path that cannot be read', async () => {
    const { start, trace } = tracedServer();
    await (await start()).get('/%zz').expect(400);
    expect(trace).toEqual([]);
  });

  it('applies an interceptor to the routes that were added before it', async () => {
    const { http, start, handler } = serverWith({});
    http.registerOnPostAuth((request, response) => response.forbidden());
    await (await start()).get('/thing').expect(403);
    expect(handler).not.toHaveBeenCalled();
  });
});

describe.each(STAGES)('%s', (stage) => {
  it('ends the request with its refusal, and keeps the reason from the client', async () => {
    const later = vi.fn(pass);
    const laterStages = Object.fromEntries(STAGES.slice(STAGES.indexOf(stage) + 1).map((name) => [name, later]));
    const closed = (request, response) =>
      response.forbidden({ body: 'Closed', headers: { 'X-Opens': '9' }, reason: 'night shift' });
    const { start, handler, logsAt } = serverWith({ ...laterStages, [stage]: closed });

    const reply = await (await start()).get('/thing').expect(403).expect('x-opens', '9');

    expect(reply.body).toEqual({ statusCode: 403, error: 'Forbidden', message: 'Closed' });
    expect(JSON.stringify(reply.headers)).not.toContain('night shift');
    expect(later).not.toHaveBeenCalled();
    expect(handler).not.toHaveBeenCalled();
    expect(logsAt('error')).toEqual([]);
    expect(logsAt('debug').map(({ fields }) => fields)).toMatchObject([
      { requestId: reply.headers['x-request-id'], stage, name: 'closed', statusCode: 403, reason: 'night shift' },
    ]);
  });

  it('redirects, from a promise too', async () => {
    const { start, handler } = serverWith({
      [stage]: async (request, response) => response.redirected({ headers: { location: '/login?next=%2Fthing' } }),
    });
    await (await start()).get('/thing').expect(302).expect('location', '/login?next=%2Fthing');
    expect(handler).not.toHaveBeenCalled();
  });

  it('gets a frozen toolkit, and a frozen factory that can only redirect or reject', async () => {
    const interceptor = vi.fn(pass);
    await (await serverWith({ [stage]: interceptor }).start()).get('/thing').expect(200);

    const [, response, toolkit] = interceptor.mock.calls[0];
    expect(Object.keys(response).sort()).toEqual([
      'badRequest',
      'conflict',
      'customError',
      'forbidden',
      'internalError',
      'notFound',
      'redirected',
      'serviceUnavailable',
      'tooManyRequests',
      'unauthorized',
      'unprocessableContent',
    ]);
    expect(Object.keys(toolkit)).toEqual(
      {
        onPreRouting: ['next', 'rewriteUrl'],
        onPreAuth: ['next', 'rewriteUrl'],
        auth: ['authenticated', 'notHandled', 'redirected'],
        onPostAuth: ['next'],
        guard: ['next'],
      }[stage],
    );
    expect([response, toolkit].every(Object.isFrozen)).toBe(true);
  });
});

it.each(['onPreRouting', 'onPreAuth'])('%s can refuse a path that has no route', async (stage) => {
  const { start, handler } = serverWith({ [stage]: (request, response) => response.serviceUnavailable() });
  await (await start()).get('/nowhere').expect(503);
  expect(handler).not.toHaveBeenCalled();
});
