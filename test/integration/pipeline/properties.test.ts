import fc from 'fast-check';
import { expect, it } from 'vitest';
import { OPEN, pass, serverWith, STAGES } from '../../support/pipeline';
import { rawRequest } from '../../support/raw';
import { testServer } from '../../support/server';

const SEED = 20_240_229;

/** The routes from most to least specific, each with an independent reading of the paths that it takes. */
const ROUTES = [
  ['/admin', /^\/admin$/],
  ['/admin/{id}', /^\/admin\/([^/]+)$/],
  ['/admin/{rest*}', /^\/admin\/(.*)$/],
  ['/open/{id?}', /^\/open(?:\/([^/]*))?$/],
  ['/{rest*}', /^\/(.*)$/],
];

const word = fc.constantFrom('admin', '%61dmin', 'admi%6E', 'ADMIN', 'open', '%6fpen', '..', '.', '%2e%2E', '.%2e', '');
const oddity = fc.constantFrom('%2f', '%5c', '\\', '%', '%25', '%00', '%c3%a9', '%ff', '\xe9', ';', '?', '#', '@', ':');
const visibleAscii = fc.integer({ min: 0x21, max: 0x7e }).map((code) => String.fromCharCode(code));
const segment = fc.oneof(
  { weight: 3, arbitrary: word },
  { weight: 1, arbitrary: fc.string({ unit: fc.oneof(word, oddity, visibleAscii), maxLength: 3 }) },
);
const target = fc.array(segment, { minLength: 1, maxLength: 4 }).map((segments) => `/${segments.join('/')}`);

it('for any path, request.url.pathname agrees with the route that is matched', async () => {
  const { http, start, logsAt } = testServer();
  let early;
  http.registerOnPreAuth(({ url, route }, response, toolkit) => {
    early = { pathname: url.pathname, route: route.path };
    return toolkit.next();
  });
  const router = http.createRouter();
  for (const [path] of ROUTES) {
    router.get({ path, options: OPEN }, (context, { url, route, rawParams }, response) =>
      response.ok({
        body: { pathname: url.pathname, route: route.path, param: rawParams.id ?? rawParams.rest ?? '' },
      }),
    );
  }
  await start();
  const reached = new Set();

  await fc.assert(
    fc.asyncProperty(target, async (sent) => {
      early = undefined;
      const { status, body } = await rawRequest(http.getServerInfo().port, sent);
      if (status !== 200) {
        expect({ status, early }).toEqual({ status: 400, early: undefined });
        expect(sent).toMatch(/[\\%\xe9]/);
        return;
      }
      const { pathname, route, param } = JSON.parse(body);
      const [template, pattern] = ROUTES.find(([, candidate]) => candidate.test(pathname));
      expect(route).toBe(template);
      expect(param).toBe(decodeURIComponent(pattern.exec(pathname)[1] ?? ''));
      expect(early).toEqual({ pathname, route });
      expect(decodeURIComponent(pathname)).toBe(decodeURIComponent(new URL(`http://localhost${sent}`).pathname));
      reached.add(route);
    }),
    { seed: SEED, numRuns: 500 },
  );
  expect(reached.size).toBe(ROUTES.length);
  expect(logsAt('error')).toEqual([]);
});

const BEHAVIOURS = {
  pass: { status: 200, run: pass },
  reject: { status: 403, run: (request, response) => response.forbidden() },
  redirect: { status: 302, run: (request, response) => response.redirected({ headers: { location: '/' } }) },
  throw: { status: 500, run: () => JSON.parse('{') },
  forget: { status: 500, run: () => {} },
};

const interceptor = fc.record({
  stage: fc.constantFrom(...STAGES),
  isAsync: fc.boolean(),
  behaviour: fc.oneof(
    { weight: 4, arbitrary: fc.constant('pass') },
    { weight: 1, arbitrary: fc.constantFrom(...Object.keys(BEHAVIOURS)) },
  ),
});

it('for any interceptors, they run in order, the first refusal ends it, and the handler runs only if all passed', async () => {
  const statuses = new Set();

  await fc.assert(
    fc.asyncProperty(fc.array(interceptor, { maxLength: 10 }), async (generated) => {
      const firstAuth = generated.findIndex(({ stage }) => stage === 'auth');
      const plan = generated
        .map((step, id) => ({ ...step, id }))
        .filter(({ stage, id }) => stage !== 'auth' || id === firstAuth);
      const ran = [];
      const byStage = {};
      for (const { stage, isAsync, behaviour, id } of plan) {
        const run = (...args) => (ran.push(id), BEHAVIOURS[behaviour].run(...args));
        const step = isAsync ? (...args) => new Promise(setImmediate).then(() => run(...args)) : run;
        byStage[stage] = stage === 'auth' ? step : [...(byStage[stage] ?? []), step];
      }
      const { http, handler } = serverWith(byStage);
      await http.start();
      const { status } = await rawRequest(http.getServerInfo().port, '/thing');
      await http.stop();

      const ordered = STAGES.flatMap((stage) => plan.filter((step) => step.stage === stage));
      const refuser = ordered.find(({ behaviour }) => behaviour !== 'pass');
      const expected = refuser ? ordered.slice(0, ordered.indexOf(refuser) + 1) : ordered;
      expect(ran).toEqual(expected.map(({ id }) => id));
      expect(status).toBe(BEHAVIOURS[refuser?.behaviour ?? 'pass'].status);
      expect(handler).toHaveBeenCalledTimes(refuser ? 0 : 1);
      statuses.add(status);
    }),
    { seed: SEED, numRuns: 100 },
  );
  expect(statuses).toEqual(new Set([200, 302, 403, 500]));
});
