import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

for (const entry of ['hapi-gatehouse', 'hapi-gatehouse/client', 'hapi-gatehouse/testing']) {
  const imported = await import(entry);
  const required = Object.entries(require(entry));
  assert.notEqual(required.length, 0);
  for (const [name, value] of required) assert.equal(imported[name], value, `${entry}: ${name}`);
}
assert.ok(!Object.keys(require.cache).some((file) => file.includes('/ioredis/')));

const { createHttpServer, jwtAuth } = await import('hapi-gatehouse');
const { issuer, audience, sign } = await require('hapi-gatehouse/testing').createTestIssuer();
const http = createHttpServer({ port: 0 });
http.registerAuth(jwtAuth({ issuer, audience }));
http.createRouter().get({ path: '/me' }, (context, request, response) => response.ok({ body: request.auth.state.id }));
await http.start();

const url = `http://127.0.0.1:${http.getServerInfo().port}/me`;
const signedIn = await fetch(url, { headers: { authorization: `Bearer ${sign()}` } });
console.log((await fetch(url)).status, signedIn.status, await signedIn.text());
await http.stop();
