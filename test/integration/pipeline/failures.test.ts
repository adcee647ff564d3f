import Boom from '@hapi/boom';
import { mockResponseFactory, mockToolkit } from 'hapi-gatehouse/testing';
import { describe, expect, it, vi } from 'vitest';
import { deferred, INTERNAL_ERROR, pass, serverWith, STAGES } from '../../support/pipeline';

const handlerResponses = mockResponseFactory();
const throwing = (value) => () => {
  throw value;
};

const WRONG_ANSWERS = {
  'a thrown Boom': throwing(Boom.forbidden('secret')),
  'a thrown string': throwing('secret'),
  'a thrown undefined': throwing(undefined),
  'a thrown refusal': throwing(handlerResponses.forbidden()),
  'a rejection': () => Promise.reject(new Error('secret')),
  'a thenable that throws': () => ({ then: throwing(new Error('secret')) }),
  nothing: () => {},
  'a promise of nothing': async () => {},
  null: () => null,
  true: () => true,
  'a string': () => 'secret',
  'a returned Boom': () => Boom.forbidden('secret'),
  'a toolkit method that was not called': (request, response, toolkit) => toolkit.next ?? toolkit.authenticated,
  'a 200 from a handler': () => handlerResponses.ok({ body: 'secret' }),
  'a 304 from a handler': () => handlerResponses.notModified(),
  'a customError of 200': (request, response) => response.customError({ statusCode: 200 }),
  'a redirect of 200': (request, response) => response.redirected({ statusCode: 200, headers: { location: '/' } }),
  'a copy of a result': (...args) => ({ ...pass(...args) }),
  'an heir of a result': (...args) => Object.create(pass(...args)),
  'a copy of a refusal': (request, response) => ({ ...response.forbidden() }),
  'a refusal with a changed status': (request, response) => Object.assign(response.forbidden(), { statusCode: 200 }),
};

describe.each([...STAGES, 'onPreResponse'])('%s', (stage) => {
  const handlerCalls = stage === 'onPreResponse' ? 1 : 0;

  it('gives 500 for a throw, logs it once, and keeps serving', async () => {
    const err = new Error('secret');
    let isBroken = true;
    const flaky = (...args) => (isBroken ? throwing(err)() : pass(...args));
    const { start, handler, logsAt } = serverWith({ [stage]: flaky });
    const api = await start();

    const reply = await api.get('/thing').expect(500, JSON.stringify(INTERNAL_ERROR));

    expect(handler).toHaveBeenCalledTimes(handlerCalls);
    expect(logsAt('error')).toMatchObject([
      {
        fields: { name: 'flaky', stage, requestId: reply.headers['x-request-id'] },
        message: expect.stringContaining('flaky'),
      },
    ]);
    expect(logsAt('error')[0].fields.err).toBe(err);
    isBroken = false;
    await api.get('/thing').expect(200);
  });

  it("gives 500 for each wrong answer, and for every other stage's result", async () => {
    const own = stage === 'guard' ? 'onPostAuth' : stage;
    const foreign = ['onPreRouting', 'onPreAuth', 'auth', 'onPostAuth', 'onPreResponse']
      .filter((other) => other !== own)
      .map((other) => [`a result of ${other}`, () => pass(undefined, undefined, mockToolkit(other))]);
    const interceptor = vi.fn();
    const { start, handler, logs } = serverWith({ [stage]: interceptor }, { route: { authRequired: 'optional' } });
    const api = await start();

    for (const [label, answer] of [...Object.entries(WRONG_ANSWERS), ...foreign]) {
      logs.length = 0;
      handler.mockClear();
      interceptor.mockImplementation(answer);
      const { status, body } = await api.get('/thing');
      expect({ status, body }, label).toEqual({ status: 500, body: INTERNAL_ERROR });
      expect(handler, label).toHaveBeenCalledTimes(handlerCalls);
      expect(logs, label).toMatchObject([{ level: 'error', fields: { stage } }]);
    }
  });

  it.each(['passes', 'rejects'])('gives 503 for a hang, and ignores it when it later %s', async (ending) => {
    const late = deferred();
    const stuck = (...args) => late.promise.then(() => pass(...args));
    const { start, handler, logsAt } = serverWith({ [stage]: stuck }, { server: { interceptorTimeoutMs: 10 } });

    const reply = await (await start()).get('/thing').expect(503).expect('retry-after', '5');
    if (ending === 'passes') late.resolve();
    else late.reject(new Error('late'));
    await new Promise(setImmediate);

    expect(reply.body).toEqual({ statusCode: 503, error: 'Service Unavailable', message: 'Service Unavailable' });
    expect(handler).toHaveBeenCalledTimes(handlerCalls);
    expect(logsAt('error')).toMatchObject([{ fields: { name: 'stuck', stage } }]);
  });
});

describe('the log of a failure', () => {
  it.each([
    ['the given name', function own() {}, { name: 'given' }, 'given'],
    ["the function's name", function own() {}, undefined, 'own'],
    ['"anonymous"', () => {}, undefined, 'anonymous'],
  ])('uses %s', async (_, interceptor, options, name) => {
    const { http, start, logsAt } = serverWith({});
    http.registerOnPreAuth(interceptor, options);
    await (await start()).get('/thing').expect(500);
    expect(logsAt('error')[0].fields.name).toBe(name);
  });

  it.each([
    [() => {}, /returned undefined/],
    [() => handlerResponses.ok(), /returned a 200 response/],
    [() => mockToolkit('onPreAuth').next(), /returned a result of the onPreAuth toolkit/],
    [(request, response, toolkit) => toolkit.authenticated({ stat: 1 }), /Did you mean "state"/],
    [(request, response, toolkit) => toolkit.redirected({}), /"location"/],
  ])('says what was wrong: %#', async (auth, message) => {
    const { start, handler, logsAt } = serverWith({ auth });
    await (await start()).get('/thing').expect(500);
    expect(logsAt('error')[0].fields.err.message).toMatch(message);
    expect(handler).not.toHaveBeenCalled();
  });
});
