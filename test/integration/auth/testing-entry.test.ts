import { jwtAuth, requireScopes } from 'hapi-gatehouse';
import { createTestIssuer, mockRequest, mockResponseFactory, mockToolkit } from 'hapi-gatehouse/testing';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { bearer, freezeClock, protect } from '../../support/auth';

describe('createTestIssuer', () => {
  async function setUp(options: any = { algorithm: 'ES256' }) {
    const idp = await createTestIssuer(options);
    onTestFinished(idp.stop);
    return { idp, app: await protect(jwtAuth({ issuer: idp.issuer, audience: idp.audience })) };
  }

  test.each([undefined, 'PS256', 'ES256', 'EdDSA'])(
    'its tokens pass jwtAuth and jose with algorithm %s',
    async (algorithm) => {
      const { idp, app } = await setUp({ algorithm });
      expect(idp.issuer).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
      expect((await app.accepts(bearer(idp.sign()))).id).toBe('test-user');
      const keys = createRemoteJWKSet(new URL(idp.jwksUri));
      const { protectedHeader } = await jwtVerify(idp.sign(), keys, { issuer: idp.issuer, audience: 'test' });
      expect(protectedHeader.alg).toBe(algorithm ?? 'RS256');
    },
  );

  test('claims can be added, replaced and removed', async () => {
    const { idp, app } = await setUp();
    const principal = await app.accepts(bearer(idp.sign({ sub: 'entrée', scope: 'a b' })));
    expect(principal).toMatchObject({ id: 'entrée', scopes: ['a', 'b'] });
    for (const claims of [{ exp: undefined }, { exp: 'soon' }, { aud: 'other' }]) {
      await app.refuses(bearer(idp.sign(claims)));
    }
  });

  test.each([
    [undefined, 200],
    [{ dropOld: true }, 401],
  ])('after rotate(%j), an old token gets %i', async (options, status) => {
    const { idp, app } = await setUp();
    const old = bearer(idp.sign());
    await app.accepts(old);
    idp.rotate(options);
    await app.accepts(bearer(idp.sign()));
    expect((await app.get(old)).status).toBe(status);
  });

  test('publicKey is the key in use', async () => {
    const { idp } = await setUp();
    idp.rotate();
    const app = await protect(jwtAuth({ issuer: idp.issuer, audience: idp.audience, key: idp.publicKey }));
    expect((await app.accepts(bearer(idp.sign()))).id).toBe('test-user');
  });

  test('it can play an outage', async () => {
    const advance = freezeClock();
    const { idp, app } = await setUp();
    idp.setAvailable(false);
    expect((await app.refuses(bearer(idp.sign()), 503)).reason).toMatch(/status 503/);
    idp.setAvailable(true);
    advance(30_000);
    await app.accepts(bearer(idp.sign()));
  });

  test('it can be stopped twice', async () => {
    const { idp } = await setUp();
    await idp.stop();
    await expect(idp.stop()).resolves.toBeUndefined();
  });

  test('a misspelt option is an error', async () => {
    await expect(setUp({ alg: 'ES256' })).rejects.toThrow(/Did you mean "algorithm"/);
  });
});

describe('the doubles', () => {
  test.each([
    [['write'], { type: 'next' }],
    [['read'], { statusCode: 403 }],
  ])('run a guard for the scopes %j', async (scopes, expected) => {
    const request: any = mockRequest({ state: { id: 'user-1', scopes } });
    expect(await requireScopes('write')(request, mockResponseFactory(), mockToolkit('onPostAuth'))).toMatchObject(
      expected,
    );
  });

  test('a request has defaults, and is frozen', () => {
    const request = mockRequest();
    expect(request).toMatchObject({ method: 'get', ip: '127.0.0.1', auth: { isAuthenticated: false }, params: {} });
    expect(request.route).toEqual({ path: '/', method: 'get', options: { authRequired: true, tags: [] } });
    expect([Object.isFrozen(request), request.signal.aborted, typeof request.id]).toEqual([true, false, 'string']);
    expect(request.socket.authorized).toBeFalsy();
  });

  test('a request has what it was given', () => {
    const given = { ip: '127.0.0.2', rawParams: { id: '7' }, params: { id: 7 }, query: { q: 1 }, body: { a: 1 } };
    const route = { path: '/notes/{id}', tags: ['api'] };
    const request = mockRequest({
      ...given,
      route,
      method: 'POST',
      url: '/notes/7?q=1',
      headers: { Authorization: 'x' },
    });
    expect(request).toMatchObject({ ...given, method: 'post', headers: { authorization: 'x' } });
    expect([request.url.pathname, request.url.search, request.route.path]).toEqual(['/notes/7', '?q=1', route.path]);
  });

  test('results show their arguments', () => {
    expect(mockToolkit('onPreAuth').rewriteUrl('/new')).toMatchObject({ type: 'rewriteUrl', url: '/new' });
    expect(mockToolkit('auth').authenticated({ state: 1 })).toMatchObject({ type: 'authenticated', state: 1 });
    expect(mockToolkit('onPreResponse').next({ headers: { a: '1' } })).toMatchObject({ headers: { a: '1' } });
    expect(mockResponseFactory().ok({ body: { a: 1 } })).toMatchObject({ statusCode: 200, body: { a: 1 } });
    expect(mockResponseFactory().forbidden({ reason: 'why' })).toMatchObject({ statusCode: 403, reason: 'why' });
  });

  test('a spy on one double leaves the next alone', () => {
    vi.spyOn(mockToolkit('onPreRouting'), 'next');
    vi.spyOn(mockResponseFactory(), 'forbidden');
    expect([mockToolkit('onPreRouting').next, mockResponseFactory().forbidden].map(vi.isMockFunction)).toEqual([
      false,
      false,
    ]);
  });

  test('bad arguments are errors', () => {
    expect(() => mockRequest({ url: 'notes' })).toThrow(/"url"/);
    expect(() => mockRequest({ header: {} } as any)).toThrow(/Did you mean "headers"/);
    expect(() => mockToolkit('guard' as any)).toThrow(/"onPostAuth"/);
  });
});
