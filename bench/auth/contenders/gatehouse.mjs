import { createHttpServer, jwtAuth } from 'hapi-gatehouse';
import { AUDIENCE, ISSUER } from '../../harness/jwt.mjs';

export async function start({ publicPem }) {
  const http = createHttpServer({ port: 0 });
  http.registerOnPreAuth((request, response, toolkit) =>
    request.headers['x-blocked'] ? response.forbidden() : toolkit.next(),
  );
  http.registerAuth(jwtAuth({ issuer: ISSUER, audience: AUDIENCE, key: publicPem }));
  http.registerOnPostAuth((request, response, toolkit) =>
    request.auth.state?.claims.suspended ? response.forbidden() : toolkit.next(),
  );
  http
    .createRouter()
    .get({ path: '/me' }, (context, request, response) => response.ok({ body: { id: request.auth.state.id } }));
  await http.start();
  return http.getServerInfo().port;
}
