import { describe, expect, test } from 'vitest';
import {
  bearer,
  createSigner,
  freezeClock,
  INVALID_TOKEN,
  ISSUER,
  protectWithJwt,
  signText,
  validClaims,
} from '../../support/auth';

const NOW = 1_800_000_000;

// Ed25519 has a verifier of its own, so every case runs on both.
describe.each(['ES256', 'EdDSA'])('with %s', (alg) => {
  const signer = createSigner(alg);
  function serve(options = {}) {
    freezeClock(NOW * 1000);
    return protectWithJwt({ key: signer.pem, ...options });
  }

  test.each([
    ['the audience among others', { aud: ['notes', 'https://login.example.com/userinfo'] }],
    ['nbf two seconds ahead', { nbf: NOW + 2 }],
    ['iat two seconds ahead', { iat: NOW + 2 }],
    ['nbf at the edge of the tolerance', { nbf: NOW + 5 }],
    ['exp four seconds ago', { exp: NOW - 4 }],
    ['fractional times', { iat: NOW - 0.5, exp: NOW + 0.5 }],
    ['a subject outside ASCII', { sub: 'entrée-報告-🔑' }],
    ['a claim of 8 kB', { groups: 'g'.repeat(8000) }],
  ])('%s is accepted', async (_, claims) => {
    const app = await serve();
    const principal = await app.accepts(bearer(await signer.sign(claims)));
    const signed = validClaims(claims);
    expect(principal).toEqual({ id: signed.sub, scheme: 'jwt', scopes: [], roles: [], claims: signed });
  });

  test.each([
    ['no exp', { exp: undefined }, /no expiry/],
    ['exp as text', { exp: String(NOW + 60) }, /exp/],
    ['exp of null', { exp: null }, /exp/],
    ['exp five seconds ago', { exp: NOW - 5 }, /expired \(exp\) at 2027-01-15T07:59:55/],
    ['exp beyond the range of a date', { exp: -1e300 }, /expired/],
    ['nbf six seconds ahead', { nbf: NOW + 6 }, /not valid .* before/],
    ['iat in milliseconds', { iat: NOW * 1000 }, /not valid .* before/],
    ['nbf as text', { nbf: 'soon' }, /nbf/],
    ['no sub', { sub: undefined }, /sub/],
    ['an empty sub', { sub: '' }, /sub/],
    ['sub as an object', { sub: { id: 1 } }, /sub/],
    ['no iss', { iss: undefined }, /issuer.*received nothing/],
    ['iss with an added slash', { iss: `${ISSUER}/` }, `expected "${ISSUER}", received "${ISSUER}/"`],
    ['iss in a list', { iss: [ISSUER] }, /issuer/],
    ['no aud', { aud: undefined }, /audience/],
    ['another aud', { aud: 'notes-admin' }, 'expected "notes", received "notes-admin"'],
    ['aud in another letter case', { aud: 'Notes' }, /audience/],
    ['an empty list as aud', { aud: [] }, /audience/],
    ['a binding to a DPoP key', { cnf: { jkt: 'abc' } }, /cnf/],
    ['a binding to a certificate', { cnf: { 'x5t#S256': 'abc' } }, /cnf/],
    ['a logout event', { events: { 'http://schemas.openid.net/event/backchannel-logout': {} } }, /logout token/],
  ])('%s is 401, and the operator is told why', async (_, claims, reason) => {
    const response = await (await serve()).refuses(bearer(await signer.sign(claims)));
    expect(response.headers['www-authenticate']).toBe(INVALID_TOKEN);
    expect(response.reason).toMatch(reason);
    expect(response.body.message).toBe('Unauthorized');
  });

  test.each(['null', '"text"', '[]', '7', '{', 'text'])('the signed payload %s is 401', async (payload) => {
    const app = await serve();
    for (const typ of [undefined, 'JWT']) {
      await app.refuses(bearer(await signText(signer.privateKey, payload, { alg, typ })));
    }
    expect(app.logsAt('error')).toEqual([]);
  });

  test('a payload that is a JSON string holding claims is 401', async () => {
    const app = await serve();
    const twice = JSON.stringify(JSON.stringify(validClaims()));
    for (const typ of [undefined, 'JWT']) {
      await app.refuses(bearer(await signText(signer.privateKey, twice, { alg, typ })));
    }
    expect(app.handler).not.toHaveBeenCalled();
  });

  test('every spelling of an access token type is accepted', async () => {
    const app = await serve();
    for (const typ of [undefined, 'JWT', 'jwt', 'at+jwt', 'AT+JWT', 'application/at+jwt', 'Application/JWT']) {
      expect((await app.accepts(bearer(await signer.sign({}, { typ })))).id).toBe('user-1');
    }
  });

  test('any other type is 401', async () => {
    const app = await serve();
    for (const typ of ['logout+jwt', 'dpop+jwt', 'secevent+jwt', 'JOSE', 'text/jwt', 'jwt\n', '', null, ['JWT']]) {
      expect((await app.refuses(bearer(await signer.sign({}, { typ })))).reason).toMatch(/typ/);
    }
  });

  test('an unknown critical extension is 401', async () => {
    const app = await serve();
    expect((await app.refuses(bearer(await signer.sign({}, { crit: ['x'], x: 1 })))).reason).toMatch(/crit/);
  });
});

describe('claim mapping', () => {
  const signer = createSigner();
  async function principalOf(claims, options = {}) {
    const app = await protectWithJwt({ key: signer.pem, ...options });
    return app.accepts(bearer(await signer.sign(claims)));
  }

  test.each([
    [{ scope: 'a b' }, ['a', 'b']],
    [{ scp: 'a b' }, ['a', 'b']],
    [{ scp: ['a', 'b'] }, ['a', 'b']],
    [{ scope: ['a', 'b'] }, ['a', 'b']],
    [{ scope: ' a  b ' }, ['a', 'b']],
    [{ scope: 'a', scp: 'b' }, ['a']],
    [{ scp: ['a', 1, null, ['b']] }, ['a']],
    [{ scope: '' }, []],
    [{ scope: { a: true } }, []],
  ])('%j gives the scopes %j', async (claims, scopes) => {
    expect((await principalOf(claims)).scopes).toEqual(scopes);
  });

  test.each([
    [undefined, { roles: ['editor'] }, ['editor']],
    [undefined, { roles: 'chief editor' }, ['chief editor']],
    [
      ['resource_access', 'my.client', 'roles'],
      { resource_access: { 'my.client': { roles: ['editor'] } } },
      ['editor'],
    ],
    ['https://example.com/roles', { 'https://example.com/roles': ['editor'], roles: ['admin'] }, ['editor']],
    ['realm.roles', { realm: { roles: ['editor'] } }, []],
    [['realm', 'roles'], { realm: null }, []],
    [['constructor', 'name'], {}, []],
  ])('roles at %j in %j are %j', async (roles, claims, expected) => {
    expect((await principalOf(claims, { claims: { roles } })).roles).toEqual(expected);
  });

  test('a named scope claim replaces the default ones', async () => {
    const principal = await principalOf({ permissions: ['a'], scope: 'b' }, { claims: { scopes: 'permissions' } });
    expect(principal.scopes).toEqual(['a']);
  });

  test('the audience can be read from client_id, and aud then counts for nothing', async () => {
    const app = await protectWithJwt({ key: signer.pem, claims: { audience: 'client_id' } });
    await app.accepts(bearer(await signer.sign({ aud: undefined, client_id: 'notes' })));
    expect((await app.refuses(bearer(await signer.sign({ client_id: 'other' })))).reason).toMatch(/client_id/);
  });

  test('one of several audiences is enough', async () => {
    expect((await principalOf({ aud: 'files' }, { audience: ['notes', 'files'] })).id).toBe('user-1');
  });

  test('the tolerance can be changed', async () => {
    freezeClock(NOW * 1000);
    const strict = await protectWithJwt({ key: signer.pem, clockToleranceSeconds: 0 });
    await strict.refuses(bearer(await signer.sign({ exp: NOW })));
    expect((await principalOf({ exp: NOW - 59 }, { clockToleranceSeconds: 60 })).id).toBe('user-1');
  });

  test('the principal is frozen all the way down', async () => {
    const app = await protectWithJwt({ key: signer.pem });
    await app.accepts(bearer(await signer.sign({ scope: 'a', org: { teams: [{ id: 1 }] } })));
    const { state } = app.handler.mock.calls[0][1].auth;
    const parts = [state, state.scopes, state.roles, state.claims, state.claims.org.teams, state.claims.org.teams[0]];
    expect(parts.filter((part) => !Object.isFrozen(part))).toEqual([]);
  });
});
