import Hapi from '@hapi/hapi';
import jwt2 from 'hapi-auth-jwt2';
import { createPublicKey } from 'node:crypto';
import { AUDIENCE, ISSUER } from '../../harness/jwt.mjs';

export async function start({ publicPem, isParsed }) {
  const server = Hapi.server({ host: '127.0.0.1', port: 0 });
  await server.register(jwt2);
  server.auth.strategy('jwt', 'jwt', {
    // Its manual does not mention a parsed key, but jsonwebtoken, which it is handed to, takes one.
    key: isParsed ? createPublicKey(publicPem) : publicPem,
    verifyOptions: { algorithms: ['RS256'], issuer: ISSUER, audience: AUDIENCE },
    validate: () => ({ isValid: true }),
    urlKey: false,
    cookieKey: false,
    payloadKey: false,
  });
  server.auth.default('jwt');
  server.route({ method: 'GET', path: '/me', handler: (request) => ({ id: request.auth.credentials.sub }) });
  await server.start();
  return server.info.port;
}
