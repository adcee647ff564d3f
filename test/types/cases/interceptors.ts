import { createHttpServer, jwtAuth, rateLimit, requireScopes, sessionAuth } from 'hapi-gatehouse';
import type {
  LifecycleResponseFactory,
  OnPreAuthResult,
  Principal,
  Reply,
  ResponseFactory,
  Session,
} from 'hapi-gatehouse';
import { mockRequest, mockResponseFactory, mockToolkit } from 'hapi-gatehouse/testing';
import { expectTypeOf } from 'vitest';

const http = createHttpServer<Principal>();
declare const success: Reply;
declare const earlierNext: OnPreAuthResult;

expectTypeOf<ResponseFactory>().toExtend<LifecycleResponseFactory>();

http.registerOnPreRouting((request, response, toolkit) => toolkit.rewriteUrl('/'));
http.registerOnPreAuth(async (request, response, toolkit) => (request.ip ? toolkit.next() : response.forbidden()));
http.registerOnPreAuth(rateLimit({ limit: 1, windowMs: 1 }));
http.registerAuth(jwtAuth({ issuer: 'i', audience: 'a' }));
http.registerOnPostAuth((request, response, toolkit) => {
  expectTypeOf(request.auth.state).toEqualTypeOf<Principal | undefined>();
  expectTypeOf(request.route.path).toBeString();
  return toolkit.next();
});
http.registerOnPreResponse((request, { statusCode }, toolkit) => toolkit.render({ body: statusCode }));
createHttpServer().registerAuth(jwtAuth({ issuer: 'i', audience: 'a' }));
requireScopes('a')(mockRequest({ state: { scopes: ['a'] } }), mockResponseFactory(), mockToolkit('onPostAuth'));
jwtAuth({ issuer: 'i', audience: 'a' })(mockRequest(), mockResponseFactory(), mockToolkit('auth'));

rateLimit({ limit: 1, windowMs: 1, key: ({ headers }) => headers['x-tenant'] });
rateLimit({ limit: 1, windowMs: 1, key: async ({ url }) => url.searchParams.get('tenant') });

const storage = await http.createCookieSessionStorageFactory({
  name: 'sid',
  encryptionKey: 'key',
  validate: (session: Session) => session.user.id !== 'user-1',
});
http.registerAuth(sessionAuth({ storage }));

// @ts-expect-error an object is no key
rateLimit({ limit: 1, windowMs: 1, key: ({ url }) => url });
// @ts-expect-error only a handler answers 2xx
http.registerOnPreAuth((request, response) => response.ok());
// @ts-expect-error only a handler answers 2xx
http.registerAuth((request, response) => response.ok());
// @ts-expect-error only a handler answers 2xx
http.registerOnPostAuth((request, response) => response.custom({ statusCode: 200 }));
// @ts-expect-error a handler's response cannot be smuggled in
http.registerOnPostAuth(() => success);
// @ts-expect-error a look-alike is no response
http.registerOnPostAuth(() => ({ kind: 'refusal' as const, statusCode: 403, headers: {}, body: '', reason: '' }));
// @ts-expect-error an interceptor has to answer
http.registerOnPostAuth(() => {});
// @ts-expect-error another stage's method
http.registerOnPreAuth((request, response, toolkit) => toolkit.authenticated());
// @ts-expect-error another stage's method
http.registerAuth((request, response, toolkit) => toolkit.next());
// @ts-expect-error another stage's method
http.registerOnPostAuth((request, response, toolkit) => toolkit.rewriteUrl('/'));
// @ts-expect-error another stage's result
http.registerOnPostAuth(() => earlierNext);
// @ts-expect-error another stage's result
http.registerOnPreRouting(() => earlierNext);
// @ts-expect-error onPreResponse cannot change the status
http.registerOnPreResponse((request, response) => response.forbidden());
// @ts-expect-error the body is not read yet
http.registerOnPostAuth((request, response, toolkit) => (request.body ? toolkit.next() : toolkit.next()));
// @ts-expect-error a redirect needs a location
http.registerOnPreAuth((request, response) => response.redirected({ headers: {} }));
// @ts-expect-error the state is not a Principal
http.registerAuth((request, response, toolkit) => toolkit.authenticated({ state: 1 }));
// @ts-expect-error this server's state is not a Principal
createHttpServer<{ team: string }>().registerAuth(jwtAuth({ issuer: 'i', audience: 'a' }));
http.registerOnPreAuth((request, response, toolkit) => {
  // @ts-expect-error the request is immutable
  request.headers.host = 'other';
  return toolkit.next();
});
