import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { jwt } from 'hono/jwt';
import { createPublicKey } from 'node:crypto';
import { once } from 'node:events';
import { AUDIENCE, ISSUER } from '../../harness/jwt.mjs';

export async function start({ publicPem }) {
  // Any other form of key is imported again for each request.
  const der = createPublicKey(publicPem).export({ type: 'spki', format: 'der' });
  const secret = await crypto.subtle.importKey('spki', der, { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' }, false, [
    'verify',
  ]);
  const auth = jwt({ secret, alg: 'RS256', verification: { iss: ISSUER, aud: AUDIENCE } });
  const app = new Hono().get('/me', auth, (context) => context.json({ id: context.get('jwtPayload').sub }));
  const server = serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  return server.address().port;
}
