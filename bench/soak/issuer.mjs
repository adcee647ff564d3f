import { once } from 'node:events';
import { createServer } from 'node:http';
import { createSigningKey } from './signing-key.mjs';

/** Serves a key set on loopback, and rotates it as a provider does, so that every token has one right answer. */
export async function startIssuer() {
  const keys = { rotations: 0 };
  let previous;

  function signWith(key) {
    keys.current = key;
    keys.impostor = createSigningKey(key.jwk.kid);
  }

  keys.unknown = keys.retired = createSigningKey();
  signWith(createSigningKey());
  let published = [keys.current];

  const server = createServer((request, response) => {
    response.writeHead(200, { 'content-type': 'application/json', connection: 'close' });
    response.end(JSON.stringify({ keys: published.map((key) => key.jwk) }));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');

  /** Publishes a new key and drops the one before the current, whose last token went out a rotation ago. */
  async function rotate() {
    const next = createSigningKey();
    published = [next, keys.current];
    // The server fetches one at a time, so a second fetch shows that it has taken in the first.
    await once(server, 'request');
    await once(server, 'request');
    keys.retired = previous ?? keys.retired;
    previous = keys.current;
    signWith(next);
    keys.rotations++;
  }

  return { jwksUri: `http://127.0.0.1:${server.address().port}/jwks`, keys, rotate };
}
