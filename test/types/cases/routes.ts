import type { Readable } from 'node:stream';
import { type } from 'arktype';
import { anyOf, createHttpServer, createLicensedRouter, handleLegacyErrors, withLicense } from 'hapi-gatehouse';
import { requireAvailable, requireLicense, requireRoles, requireScopes } from 'hapi-gatehouse';
import type { Guard, MultipartPart, Principal, RequestHandler, RequestHandlerWrapper } from 'hapi-gatehouse';
import * as v from 'valibot';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';

const router = createHttpServer<Principal>().createRouter('/api');
const getLicense = () => undefined;
const ok: RequestHandler = (context, request, response) => response.ok();

router.post(
  {
    path: '/{id}',
    validate: {
      params: z.object({ id: z.coerce.number() }),
      query: v.object({ q: v.string() }),
      body: type({ n: 'number' }),
    },
  },
  (context, request, response) => {
    expectTypeOf(request.params).toEqualTypeOf<{ id: number }>();
    expectTypeOf(request.query).toEqualTypeOf<{ q: string }>();
    expectTypeOf(request.body).toEqualTypeOf<{ n: number }>();
    expectTypeOf(request.auth.state).toEqualTypeOf<Principal>();
    return response.ok();
  },
);

router.post(
  {
    path: '/',
    validate: {
      query: async (value, { ok }) => ok({ page: 1 }),
      body: (value, { ok, badRequest }) => (typeof value === 'string' ? ok(value) : badRequest('no text')),
    },
    options: { authRequired: 'optional' },
  },
  (context, request, response) => {
    expectTypeOf(request.query).toEqualTypeOf<{ page: number }>();
    expectTypeOf(request.body).toEqualTypeOf<string>();
    expectTypeOf(request.auth.state).toEqualTypeOf<Principal | undefined>();
    // @ts-expect-error params have no validator
    return response.ok({ body: request.params.id });
  },
);

router.put({ path: '/', options: { authRequired: false, body: { parse: false } } }, (context, request, response) => {
  expectTypeOf(request.auth.state).toBeUndefined();
  expectTypeOf(request.body).toEqualTypeOf<Buffer>();
  return response.ok();
});
router.put({ path: '/', options: { body: { output: 'stream' } } }, (context, request, response) => {
  expectTypeOf(request.body).toEqualTypeOf<Readable>();
  return response.ok();
});
router.put(
  { path: '/', options: { body: { output: 'stream', accepts: ['multipart/form-data'] } } },
  (context, request, response) => {
    expectTypeOf(request.body).toEqualTypeOf<AsyncIterable<MultipartPart>>();
    return response.ok();
  },
);

const unlessBlocked: RequestHandlerWrapper = (handler) => (context, request, response) =>
  request.headers['x-blocked'] ? response.forbidden() : handler(context, request, response);

router.post(
  { path: '/', validate: { body: z.object({ title: z.string() }) } },
  unlessBlocked(
    withLicense({ minimum: 'gold', feature: 'Export', getLicense })(
      handleLegacyErrors((context, request, response) => {
        expectTypeOf(request.body).toEqualTypeOf<{ title: string }>();
        expectTypeOf(request.auth.state).toEqualTypeOf<Principal>();
        return response.ok();
      }),
    ),
  ),
);

declare const isOwner: Guard<Principal>;
declare const inTeam: Guard<{ team: string }>;
const ownerOrOther = anyOf(
  requireRoles('admin'),
  requireScopes('notes'),
  isOwner,
  requireLicense({ minimum: 'gold', feature: 'Export', getLicense }),
  requireAvailable(() => ({ level: 'available' })),
);
expectTypeOf(ownerOrOther).toEqualTypeOf<Guard<Principal>>();
router.get({ path: '/', options: { guards: [ownerOrOther, anyOf(requireRoles('admin'), isOwner)] } }, ok);

// @ts-expect-error a guard for another auth state
router.get({ path: '/', options: { guards: [anyOf(requireRoles('admin'), inTeam)] } }, ok);
// @ts-expect-error a handler returns a response
router.get({ path: '/' }, () => ({ hello: 'world' }));
// @ts-expect-error a misspelt option
router.get({ path: '/', options: { authRequried: false } }, ok);

const strict = createLicensedRouter(router, { feature: 'Reports', getLicense });
strict.post({ path: '/', license: 'gold', validate: { body: z.string() } }, (context, request, response) => {
  expectTypeOf(request.body).toBeString();
  return response.ok();
});
createLicensedRouter(router, { feature: 'Reports', getLicense, minimum: 'basic' }).get({ path: '/' }, ok);
createLicensedRouter(router, { feature: 'Reports', getLicense, levels: ['free', 'pro'] }).get(
  { path: '/', license: 'pro' },
  ok,
);
// @ts-expect-error without a default, each route states its level
strict.get({ path: '/' }, ok);
// @ts-expect-error not a level
strict.get({ path: '/', license: 'golden' }, ok);
