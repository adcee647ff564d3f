import { defaults, seal, unseal } from '@hapi/iron';
import { apiKeyAuth } from 'hapi-gatehouse';
import { expect, test } from 'vitest';
import { freezeClock, protect } from '../../support/auth';
import { sessionApp } from '../../support/auth-session';
import { testServer } from '../../support/server';

// Browsers and databases hold values like these, so every later release must open them.
// Never make them again: for a new format, add new values beside them.
const encryptionKey = 'the-key-of-the-stored-format-tests-0001';
const SIGNED_IN_AT = Date.parse('2026-12-21T07:16:14.371Z');
const SESSION_COOKIE =
  'sid=Fe26.2**52278f7817b55871649ef088fafff37c33d75f08d58ca27f2c241ba88cdf898d*fOhCmheJ9e29f19s_J0cIA*kUDLSq71d8Mtl0nDO7QKmTSI28qRnm5eRcUODbsxhTEfg9wpq7INZ9LpLmR7Q8oQC8NcMExF0eReh0YiALSV8HbnA0uqBp828jzoM_nHTURkncVoT_8ZqxbQCbvpHMTPy20CpOVi_m_MixtsdjJEC2B3UFPg2OcEVR-RzeUlOfPnFTUlWY5gN_kmZLQ3CPBwAz8s6e8pW38ywgubJAig81PYgF4vsfwubfzfbdTmvA5sPpnq3KdGORe9cYOU6nsK4H7swGcjTY6isCWvfyYn0bto_qe3OizHZ-SJxy3izTE**6a5544947573e15e9e0e0cb76de22733dd54e08bfb6a854a5b2b9da123a53e09*J9B8PDzHMWO4w4H2Z3rGBP6EU4LTH-9_4ABh5JmjvL8';
const STORAGE_COOKIE =
  'prefs=Fe26.2**730c20d3025987e35236b33f5fe4a33c408baeb629e2c6ac3c9a3734025980dd*q-ctU6xyw3CtBAjHpiMgqA*cD7In29lg1urIWPH1nwv-PnlmCHdYLlu-eYOm6gumrvJIwUtPTHt940YwlvmRoXr**423172ee88793af0fe3793e5c35b090e17e078a9f0bb15df682874ecd3f19d1c*O0gipZEBGWjgyKPMXxwzZ_3qZ8BDXKpkRKxgzOytaqY';
const API_KEY = 'hgk_zuPOWvE5rAT7mHRBBlEulKpUxmK2DXm9kcwwUrknwd8';
const API_KEY_HASH = '32326f2bfed939f50cf8fd05b325ca55b3947cf8b0a3b0041db3eac58aa4832c';

const USER = { id: 'user-1', scopes: ['notes:read'], roles: ['editor'], claims: { team: 'entrée' } };

test('a session cookie of format 1 opens, with its user and its times', async () => {
  const advance = freezeClock(SIGNED_IN_AT + 59 * 60_000);
  const app = await sessionApp({ cookie: { encryptionKey } });
  expect(await app.accepts({ cookie: SESSION_COOKIE })).toEqual({ ...USER, scheme: 'session' });
  advance(2 * 60_000);
  expect((await app.refuses({ cookie: SESSION_COOKIE })).reason).toMatch(/idle/);
  advance(23 * 3_600_000);
  expect((await app.refuses({ cookie: SESSION_COOKIE })).reason).toMatch(/lifespan/);
});

test('a storage cookie of format 1 opens', async () => {
  const { http, start } = testServer();
  const storage = await http.createCookieSessionStorageFactory({ name: 'prefs', encryptionKey });
  http
    .createRouter()
    .get({ path: '/', options: { authRequired: false } }, async (_context, request, response) =>
      response.ok({ body: { value: await storage.asScoped(request).get() } }),
    );
  const client = await start();
  expect((await client.get('/').set('cookie', STORAGE_COOKIE)).body.value).toEqual({ theme: 'dark' });
});

test('a new session cookie has the documented content, with its version inside the seal', async () => {
  const { cookie } = await (await sessionApp({ cookie: { encryptionKey } })).signIn(USER);
  expect(await unseal(cookie.slice('sid='.length), encryptionKey, defaults)).toEqual({
    v: 1,
    name: 'sid',
    value: { sid: expect.any(String), user: USER, createdAt: expect.any(Number), seenAt: expect.any(Number) },
  });
});

test('a cookie of an unknown version means signed out', async () => {
  freezeClock(SIGNED_IN_AT);
  const content = await unseal(SESSION_COOKIE.slice('sid='.length), encryptionKey, defaults);
  const app = await sessionApp({ cookie: { encryptionKey } });
  const cookie = `sid=${await seal({ ...content, v: 999 }, encryptionKey, defaults)}`;
  expect((await app.refuses({ cookie })).reason).toMatch(/not valid/);
});

test('an API key is found by its stored hash', async () => {
  const app = await protect(
    apiKeyAuth({ lookup: (hash) => (hash === API_KEY_HASH ? { id: 'service-1' } : undefined) }),
  );
  expect((await app.accepts({ 'x-api-key': API_KEY })).id).toBe('service-1');
});
