import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { jwtAuth, type HttpServerOptions } from 'hapi-gatehouse';
import { CompactSign } from 'jose';
import { expect, onTestFinished, vi } from 'vitest';
import { testServer } from './server';

/** Not a URL, so that nothing can ever be fetched from it. */
export const ISSUER = 'urn:test:issuer';
export const AUDIENCE = 'notes';
export const SECRET = 'a-secret-for-tests-that-is-long-enough-even-for-hs512-0123456789';
export const INVALID_TOKEN = 'Bearer realm="api", error="invalid_token"';

export const nowSeconds = () => Math.floor(Date.now() / 1000);
export const bearer = (token: string) => ({ authorization: `Bearer ${token}` });
export const encodePart = (part: unknown) => Buffer.from(JSON.stringify(part)).toString('base64url');

export function validClaims(claims = {}) {
  return { iss: ISSUER, aud: AUDIENCE, sub: 'user-1', exp: nowSeconds() + 3600, ...claims };
}

/** Signs any text with jose, which shares no code with the verifier. */
export function signText(key: any, text: string, header: any) {
  const crit = Object.fromEntries((header.crit ?? []).map((name: string) => [name, true]));
  return new CompactSign(Buffer.from(text)).setProtectedHeader(header).sign(key, { crit });
}

export function signWithSecret(claims = {}, header = {}, secret = SECRET) {
  return signText(Buffer.from(secret), JSON.stringify(validClaims(claims)), { alg: 'HS256', ...header });
}

const CURVES: Record<string, string> = { ES256: 'P-256', ES384: 'P-384', ES512: 'P-521' };

/** Goes through PEM, because exporting a freshly generated key as a JWK can deadlock Node 20. */
export function generatePair(type: any, options = {}) {
  const pems: any = generateKeyPairSync(type, {
    ...options,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  } as any);
  const pem: string = pems.publicKey;
  return { pem, publicKey: createPublicKey(pem), privateKey: createPrivateKey(pems.privateKey) };
}

export function createSigner(alg = 'ES256', kid?: string) {
  const pair = alg.startsWith('Ed')
    ? generatePair('ed25519')
    : CURVES[alg]
      ? generatePair('ec', { namedCurve: CURVES[alg] })
      : generatePair('rsa', { modulusLength: 2048 });
  return {
    ...pair,
    jwk: { ...pair.publicKey.export({ format: 'jwk' }), ...(kid && { kid }) },
    sign: (claims = {}, header = {}) =>
      signText(pair.privateKey, JSON.stringify(validClaims(claims)), { alg, kid, ...header }),
  };
}

/** Stops the clock on a whole second. The result moves it. */
export function freezeClock(at = nowSeconds() * 1000) {
  vi.useFakeTimers({ toFake: ['Date'], now: at });
  onTestFinished(() => void vi.useRealTimers());
  return (ms: number) => void vi.setSystemTime(Date.now() + ms);
}

/** Serves `/me`, `/optional` and `/open` behind an authenticator. Each answers with the auth state. */
export async function protect(authenticator: any, server = testServer()) {
  const { http, logs } = server;
  const handler = vi.fn((_context, request, response) => response.ok({ body: request.auth.state ?? {} }));
  http.registerAuth(authenticator);
  const router = http.createRouter();
  router.get({ path: '/me' }, handler);
  router.post({ path: '/me' }, handler);
  router.get({ path: '/optional', options: { authRequired: 'optional' } }, handler);
  router.get({ path: '/open', options: { authRequired: false } }, handler);
  const client = await server.start();
  const get = (headers = {}, path = '/me') => client.get(path).set(headers);

  /** Asserts the status, and that no handler ran. Gives the response, with the reason that the operator got. */
  async function refuses(headers = {}, status = 401, path = '/me') {
    const handled = handler.mock.calls.length;
    const response = await get(headers, path);
    expect(response.status).toBe(status);
    expect(handler).toHaveBeenCalledTimes(handled);
    const requestId = response.headers['x-request-id'];
    const reason = logs.find(({ fields }) => fields.requestId === requestId && fields.reason)?.fields.reason;
    return Object.assign(response, { reason });
  }

  /** Asserts a 200, and gives the principal. */
  async function accepts(headers = {}, path = '/me') {
    const response = await get(headers, path);
    expect(response.status, logs.at(-1)?.fields.reason).toBe(200);
    return response.body;
  }

  return { ...server, client, handler, get, refuses, accepts };
}

export function protectWithJwt(options: object, serverOptions: HttpServerOptions = {}) {
  return protect(jwtAuth({ issuer: ISSUER, audience: AUDIENCE, ...options }), testServer(serverOptions));
}

/** A server on a free loopback port, closed when the test ends. Gives its origin. */
export async function listenOnLoopback(listener: (request: any, response: any) => unknown) {
  const server = createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => new Promise<void>((resolve) => server.close(() => resolve()).closeAllConnections()));
  return `http://127.0.0.1:${(server.address() as any).port}`;
}

/** Publishes discovery and `keys`, and counts fetches of the keys. `answer`, when set, replies in their place. */
export async function serveKeys(...keys: unknown[]) {
  const provider = {
    keys,
    fetches: 0,
    paths: [] as string[],
    discovery: {},
    answer: undefined as ((response: any) => unknown) | undefined,
    issuer: '',
    jwksUri: '',
  };
  provider.issuer = await listenOnLoopback((request, response) => {
    provider.paths.push(request.url);
    if (request.url.endsWith('/.well-known/openid-configuration')) {
      const { issuer, jwksUri, discovery } = provider;
      return response.end(JSON.stringify({ issuer, jwks_uri: jwksUri, ...discovery }));
    }
    provider.fetches++;
    return provider.answer ? provider.answer(response) : response.end(JSON.stringify({ keys: provider.keys }));
  });
  provider.jwksUri = `${provider.issuer}/keys`;
  return provider;
}
