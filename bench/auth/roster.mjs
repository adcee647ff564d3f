/** By the name that `--only` takes. Each is the module of that name in `contenders`, unless it names another. */
export const CONTENDERS = {
  gatehouse: { label: 'hapi-gatehouse', packages: ['@hapi/hapi', 'jsonwebtoken', 'lru-cache'] },
  'hapi-jwt': { label: '@hapi/jwt', packages: ['@hapi/hapi', '@hapi/jwt'] },
  'hapi-auth-jwt2': { label: 'hapi-auth-jwt2', packages: ['@hapi/hapi', 'hapi-auth-jwt2'] },
  'hapi-jwt-parsed': {
    label: '@hapi/jwt with a parsed key',
    packages: ['@hapi/hapi', '@hapi/jwt'],
    module: 'hapi-jwt',
    settings: { isParsed: true },
  },
  'hapi-auth-jwt2-parsed': {
    label: 'hapi-auth-jwt2 with a parsed key',
    packages: ['@hapi/hapi', 'hapi-auth-jwt2'],
    module: 'hapi-auth-jwt2',
    settings: { isParsed: true },
  },
  express: { label: 'express-jwt', packages: ['express', 'express-jwt'] },
  hono: { label: 'hono/jwt', packages: ['hono', '@hono/node-server'] },
  fastify: { label: '@fastify/jwt', packages: ['fastify', '@fastify/jwt', 'fast-jwt'] },
  'fastify-cache': {
    label: '@fastify/jwt with its cache',
    packages: ['fastify', '@fastify/jwt', 'fast-jwt'],
    module: 'fastify',
    settings: { isCached: true },
    // It warns of any custom cache key, but whole tokens cannot collide.
    nodeFlags: ['--disable-warning=FAST_JWT_CACHE_KEY_BUILDER_SECURITY_RISK'],
  },
  'hapi-no-auth': { label: 'hapi with no auth', packages: ['@hapi/hapi'], hasAuth: false },
  floor: { label: 'floor: node:http, jsonwebtoken, lru-cache', packages: ['jsonwebtoken', 'lru-cache'] },
};
