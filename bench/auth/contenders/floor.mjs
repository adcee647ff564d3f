import jwt from 'jsonwebtoken';
import { LRUCache } from 'lru-cache';
import { createPublicKey } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { AUDIENCE, CACHE_SIZE, ISSUER } from '../../harness/jwt.mjs';

const CHECKS = { algorithms: ['RS256'], issuer: ISSUER, audience: AUDIENCE };

function send(response, status, body) {
  const text = JSON.stringify(body);
  response.writeHead(status, { 'content-type': 'application/json', 'content-length': Buffer.byteLength(text) });
  response.end(text);
}

export async function start({ publicPem }) {
  const key = createPublicKey(publicPem);
  const cache = new LRUCache({ max: CACHE_SIZE });

  function verify(token) {
    const cached = cache.get(token);
    if (cached && cached.exp * 1000 > Date.now()) return cached;
    try {
      const claims = jwt.verify(token, key, CHECKS);
      cache.set(token, claims);
      return claims;
    } catch {
      return undefined;
    }
  }

  const server = createServer(({ method, url, headers: { authorization } }, response) => {
    if (method !== 'GET' || url !== '/me') return send(response, 404, { error: 'Not Found' });
    const claims = authorization?.startsWith('Bearer ') && verify(authorization.slice('Bearer '.length));
    return claims ? send(response, 200, { id: claims.sub }) : send(response, 401, { error: 'Unauthorized' });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}
