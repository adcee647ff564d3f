import express from 'express';
import { expressjwt } from 'express-jwt';
import { createPublicKey } from 'node:crypto';
import { once } from 'node:events';
import { AUDIENCE, ISSUER } from '../../harness/jwt.mjs';

export async function start({ publicPem }) {
  const app = express().disable('etag').disable('x-powered-by');
  const secret = createPublicKey(publicPem);
  const auth = expressjwt({ secret, algorithms: ['RS256'], issuer: ISSUER, audience: AUDIENCE });
  app.get('/me', auth, (request, response) => response.json({ id: request.auth.sub }));
  // The default handler would log a stack for each refusal.
  app.use((error, request, response, next) => response.status(error.status ?? 500).json({ error: error.code }));
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  return server.address().port;
}
