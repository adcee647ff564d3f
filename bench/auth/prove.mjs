import assert from 'node:assert/strict';
import { forgeToken, signToken } from './tokens.mjs';

const sub = 'user-1';

/** Throws unless the server gives the common answer to a good token and, if it has auth, refuses each bad one. */
export async function prove({ label, hasAuth = true }, origin) {
  async function ask(token) {
    const response = await fetch(`${origin}/me`, { headers: token ? { authorization: `Bearer ${token}` } : {} });
    return {
      status: response.status,
      type: response.headers.get('content-type')?.split(';')[0],
      body: await response.text(),
    };
  }

  const good = await signToken({ sub });
  const expected = { status: 200, type: 'application/json', body: JSON.stringify({ id: sub }) };
  for (const attempt of ['first', 'second']) {
    const answer = await ask(good);
    assert.deepEqual(answer, expected, `${label} gave ${JSON.stringify(answer)} to a good token, the ${attempt} time.`);
  }
  if (!hasAuth) return;

  const now = Math.floor(Date.now() / 1000);
  const bad = {
    'no token': undefined,
    'a wrong issuer': await signToken({ sub, iss: 'https://other.example.com/' }),
    'no issuer': await signToken({ sub, iss: undefined }),
    'a wrong audience': await signToken({ sub, aud: 'other' }),
    'no audience': await signToken({ sub, aud: undefined }),
    'an expired token': await signToken({ sub, iat: now - 7200, exp: now - 3600 }),
    'a forged token': forgeToken({ sub }),
    "a cached token's signature on other claims": forgeToken({ sub }).replace(/[^.]+$/, good.split('.')[2]),
  };
  for (const [what, token] of Object.entries(bad)) {
    const { status } = await ask(token);
    assert.equal(status, 401, `${label} gave ${status} to ${what}.`);
  }
}
