import { jwtAuth } from 'hapi-gatehouse';
import { expect, test } from 'vitest';
import { bearer, createSigner, protect, serveKeys } from '../../support/auth';

// One kid for both, as two providers may well choose.
const staff = createSigner('ES256', 'key-1');
const partner = createSigner('ES256', 'key-1');
const STAFF = { iss: 'urn:test:staff', aud: 'notes' };
const PARTNER = { iss: 'urn:test:partner', aud: 'partner-api' };

async function setUp(staffOptions = {}) {
  const provider = await serveKeys(partner.jwk);
  const auth = jwtAuth([
    { issuer: STAFF.iss, audience: STAFF.aud, key: staff.pem, cookie: 'token', ...staffOptions },
    {
      issuer: PARTNER.iss,
      audience: PARTNER.aud,
      jwksUri: provider.jwksUri,
      idPrefix: 'partner:',
      claims: { roles: 'groups' },
    },
  ]);
  return { provider, ...(await protect(auth)) };
}

test('each issuer has its own ids and claim mapping', async () => {
  const app = await setUp();
  const grants = { roles: ['editor'], groups: ['viewer'] };
  expect(await app.accepts(bearer(await staff.sign({ ...STAFF, ...grants })))).toMatchObject({
    id: 'user-1',
    roles: ['editor'],
  });
  expect(await app.accepts(bearer(await partner.sign({ ...PARTNER, ...grants })))).toMatchObject({
    id: 'partner:user-1',
    roles: ['viewer'],
  });
});

test.each([
  ['the second issuer, signed by the first', staff, PARTNER, /signature/],
  ['the first issuer, signed by the second', partner, STAFF, /signature/],
  ["the other issuer's audience", partner, { ...PARTNER, aud: STAFF.aud }, /audience/],
  ['an unknown issuer', staff, { ...STAFF, iss: 'other' }, /expected "urn:test:staff" or "urn:test:partner"/],
  ["a subject under the other issuer's prefix", staff, { ...STAFF, sub: 'partner:user-1' }, /idPrefix/],
])('a token with %s is 401', async (_, signer, claims, reason) => {
  const app = await setUp();
  expect((await app.refuses(bearer(await signer.sign(claims)))).reason).toMatch(reason);
});

test('a prefix that begins another cannot be completed by a subject', async () => {
  const app = await setUp({ idPrefix: 'part' });
  await app.refuses(bearer(await staff.sign({ ...STAFF, sub: 'ner:user-1' })));
  expect((await app.accepts(bearer(await staff.sign({ ...STAFF, sub: '-1' })))).id).toBe('part-1');
});

test("one issuer's cookie does not carry another's token, even a cached one", async () => {
  const app = await setUp();
  const token = await partner.sign(PARTNER);
  await app.accepts(bearer(token));
  expect((await app.refuses({ cookie: `token=${token}` })).reason).toMatch(/cookie/);
});

test("one issuer's outage leaves the other alone", async () => {
  const app = await setUp();
  app.provider.answer = (response) => response.writeHead(500).end();
  await app.refuses(bearer(await partner.sign(PARTNER)), 503);
  expect((await app.accepts(bearer(await staff.sign(STAFF)))).id).toBe('user-1');
});
