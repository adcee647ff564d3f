import fastifyJwt from '@fastify/jwt';
import Fastify from 'fastify';
import { AUDIENCE, CACHE_SIZE, ISSUER } from '../../harness/jwt.mjs';

/** Keyed by the token itself, which fast-jwt's manual offers as the faster choice over its default hash. */
const CACHE = { cache: CACHE_SIZE, cacheKeyBuilder: (token) => token };

export async function start({ publicPem, isCached }) {
  const app = Fastify();
  await app.register(fastifyJwt, {
    secret: { public: publicPem },
    verify: {
      algorithms: ['RS256'],
      allowedIss: ISSUER,
      allowedAud: AUDIENCE,
      requiredClaims: ['iss', 'aud'],
      ...(isCached && CACHE),
    },
  });
  app.get('/me', {
    schema: { response: { 200: { type: 'object', properties: { id: { type: 'string' } } } } },
    // Called with no argument: options or a callback make it build a verifier for each request, cache and all.
    onRequest: (request) => request.jwtVerify(),
    handler: (request) => ({ id: request.user.sub }),
  });
  await app.listen({ host: '127.0.0.1', port: 0 });
  return app.server.address().port;
}
