import { jwtAuth } from 'hapi-gatehouse';
import { createTestIssuer, mockRequest, mockResponseFactory, mockToolkit } from 'hapi-gatehouse/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { serverWith } from '../../support/pipeline';

async function startIssuer(options = {}) {
  const provider = await createTestIssuer({ algorithm: 'ES256', ...options });
  onTestFinished(provider.stop);
  return provider;
}

const decode = (token, part) => JSON.parse(Buffer.from(token.split('.')[part], 'base64url').toString());

describe('the test issuer', () => {
  it.each(['RS256', 'PS256', 'ES256', 'EdDSA'])('signs %s tokens that pass by each key source', async (algorithm) => {
    const { issuer, audience, jwksUri, publicKey, sign } = await startIssuer({ algorithm });
    expect(decode(sign(), 0).alg).toBe(algorithm);
    for (const source of [{}, { jwksUri }, { key: publicKey }]) {
      const { start, handler } = serverWith({ auth: jwtAuth({ issuer, audience, ...source }) });
      await (await start()).get('/thing').auth(sign(), { type: 'bearer' }).expect(200);
      expect(handler.mock.calls[0][1].auth.state.id).toBe('test-user');
    }
  });

  it('lets a claim be replaced, removed or malformed', async () => {
    const { issuer, sign } = await startIssuer({ audience: 'notes' });
    expect(decode(sign({ sub: undefined, exp: 'soon', scope: 'a' }), 1)).toEqual({
      iss: issuer,
      aud: 'notes',
      jti: expect.any(String),
      iat: expect.any(Number),
      exp: 'soon',
      scope: 'a',
    });
  });

  it('rotates its key, and can be made unavailable', async () => {
    const { jwksUri, sign, rotate, setAvailable } = await startIssuer();
    const currentKid = () => decode(sign(), 0).kid;
    const publishedKids = async () => (await (await fetch(jwksUri)).json()).keys.map(({ kid }) => kid);
    const first = currentKid();
    rotate();
    expect(await publishedKids()).toEqual([currentKid(), first]);
    setAvailable(false);
    expect((await fetch(jwksUri)).status).toBe(503);
    setAvailable(true);
    rotate({ dropOld: true });
    expect(await publishedKids()).toEqual([currentKid()]);
  });
});

describe('the doubles', () => {
  it('make a frozen, anonymous GET by default', () => {
    const request = mockRequest();
    const { method, url, ip, auth, route, params, signal } = request;
    expect([method, url.href, ip, params, signal.aborted]).toEqual([
      'get',
      'http://localhost/',
      '127.0.0.1',
      {},
      false,
    ]);
    expect(auth).toEqual({ isAuthenticated: false, state: undefined });
    expect(route).toEqual({ path: '/', method: 'get', options: { authRequired: true, tags: [] } });
    expect(Object.isFrozen(request)).toBe(true);
  });

  it('make the request that is described, with its credentials visible', () => {
    const { method, url, headers, auth, route, rawParams, query, body } = mockRequest({
      method: 'PUT',
      url: '/notes/%37?a=1',
      headers: { Authorization: 'Bearer t' },
      state: { id: 'user-1' },
      route: { path: '/notes/{id}' },
      rawParams: { id: '7' },
      body: { title: 'a' },
    });
    expect([method, url.pathname, route.path]).toEqual(['put', '/notes/7', '/notes/{id}']);
    expect([headers, rawParams, query, body]).toEqual([{ authorization: 'Bearer t' }, { id: '7' }, {}, { title: 'a' }]);
    expect(auth).toEqual({ isAuthenticated: true, state: { id: 'user-1' } });
  });

  it('give results to assert on', () => {
    expect(mockToolkit('onPreAuth').rewriteUrl('/a')).toMatchObject({ type: 'rewriteUrl', url: '/a' });
    expect(mockToolkit('auth').authenticated({ state: 1 })).toMatchObject({ type: 'authenticated', state: 1 });
    expect(mockResponseFactory().created({ body: { id: 7 } })).toMatchObject({ statusCode: 201, body: { id: 7 } });
    expect(mockResponseFactory().forbidden({ body: 'No', reason: 'closed' })).toMatchObject({
      body: { statusCode: 403, error: 'Forbidden', message: 'No' },
      reason: 'closed',
    });
  });

  it('can be spied on without changing the next double', () => {
    vi.spyOn(mockToolkit('onPostAuth'), 'next').mockReturnValue(undefined);
    vi.spyOn(mockResponseFactory(), 'ok').mockReturnValue(undefined);
    expect([mockToolkit('onPostAuth').next().type, mockResponseFactory().ok().statusCode]).toEqual(['next', 200]);
  });

  it('check their arguments', () => {
    expect(() => mockRequest({ header: {} })).toThrow('Did you mean "headers"?');
    expect(() => mockRequest({ url: 'notes' })).toThrow('option "url"');
    expect(() => mockToolkit('guard')).toThrow('"onPostAuth"');
  });
});
