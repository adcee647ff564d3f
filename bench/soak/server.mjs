import { createHttpServer, jwtAuth } from 'hapi-gatehouse';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { AUDIENCE, ISSUER } from '../harness/jwt.mjs';

const counts = { unhandledRejections: 0, errorLogs: 0, waitingHandlers: 0, abortedHandlers: 0 };
let http;

process.on('unhandledRejection', (error) => {
  if (counts.unhandledRejections++ < 5) console.error('Unhandled rejection:', error);
});

const logger = {
  debug() {},
  info() {},
  warn: (fields, message) => console.error(message, fields),
  error(fields, message) {
    if (counts.errorLogs++ < 5) console.error(message, fields);
  },
};

function validateNote(value, { ok, badRequest }) {
  return typeof value?.title === 'string' ? ok(value) : badRequest('a title is needed');
}

function whoAmI(context, request, response) {
  return response.ok({ body: { id: request.auth.state.id } });
}

async function waitForClientToLeave(context, { signal }, response) {
  counts.waitingHandlers++;
  if (!signal.aborted) await once(signal, 'abort');
  counts.waitingHandlers--;
  counts.abortedHandlers++;
  return response.noContent();
}

export async function start({ jwksUri }) {
  http = createHttpServer({ port: 0, logger });
  http.registerOnPreAuth((request, response, toolkit) => toolkit.next());
  // Keys are refreshed far more often than by default, to fit many rotations into one run.
  http.registerAuth(jwtAuth({ issuer: ISSUER, audience: AUDIENCE, jwksUri, jwks: { maxAgeMs: 500, cooldownMs: 250 } }));
  http.registerOnPostAuth(async (request, response, toolkit) => toolkit.next());
  const router = http.createRouter();
  router.get({ path: '/me' }, whoAmI);
  router.post({ path: '/notes', validate: { body: validateNote } }, whoAmI);
  router.get({ path: '/wait' }, waitForClientToLeave);
  await http.start();
  return http.getServerInfo().port;
}

/** To be called once the clients have hung up. It gives their connections five seconds to close. */
export async function inspect() {
  const countConnections = promisify(http.listener.getConnections).bind(http.listener);
  for (let tries = 0; tries < 100 && (await countConnections()) > 0; tries++) await sleep(50);
  // Finalizers run between collections, and free more.
  for (let pass = 0; pass < 3; pass++) {
    globalThis.gc();
    await sleep(10);
  }
  const { heapUsed, rss } = process.memoryUsage();
  return { ...counts, connections: await countConnections(), heapUsed, rss };
}
