import Boom from '@hapi/boom';
import { handleLegacyErrors } from 'hapi-gatehouse';
import { describe, expect, it } from 'vitest';
import { INTERNAL_ERROR, serverAnswering } from '../../support/pipeline';

const throwing = (error) => () => {
  throw error;
};

describe('handleLegacyErrors', () => {
  it.each([
    ['a 404', Boom.notFound('No such note')],
    ['a 403 without a message', Boom.forbidden()],
    ['a 400 whose data stays private', Boom.badRequest('Bad', { sql: 'secret' })],
    ['a 401 with a challenge', Boom.unauthorized('Expired', 'Bearer', { realm: 'notes' })],
    ['a 405 with Allow', Boom.methodNotAllowed('No', undefined, ['GET', 'PUT'])],
    ['a 503', Boom.serverUnavailable('Back soon')],
    ['a wrapped Error', Boom.boomify(new Error('Taken'), { statusCode: 409 })],
  ])('sends %s as hapi would', async (_, boom) => {
    const { statusCode, payload, headers } = boom.output;
    const { api, logsAt } = await serverAnswering(throwing(boom), handleLegacyErrors);
    const reply = await api.get('/').expect(statusCode, payload);
    for (const [name, value] of Object.entries(headers)) expect(reply.get(name)).toBe(value);
    expect(logsAt('error')).toEqual([]);
  });

  it('sends a 401 whose challenge is a bare token', async () => {
    const { api } = await serverAnswering(
      throwing(Boom.unauthorized(null, 'Negotiate', 'dG9rZW4=')),
      handleLegacyErrors,
    );
    await api.get('/').expect(401).expect('www-authenticate', 'Negotiate dG9rZW4=');
  });

  it('takes a rejection like a throw', async () => {
    const { api } = await serverAnswering(() => Promise.reject(Boom.conflict()), handleLegacyErrors);
    await api.get('/').expect(409);
  });

  it('passes a response through', async () => {
    const { api } = await serverAnswering((response) => response.created({ body: 'made' }), handleLegacyErrors);
    await api.get('/').expect(201, 'made');
  });

  it.each([
    ['an Error', new Error('secret')],
    ['a Boom 500', Boom.badImplementation('secret')],
    ['null', null],
  ])('leaves %s a logged 500', async (_, error) => {
    const { api, logsAt } = await serverAnswering(throwing(error), handleLegacyErrors);
    await api.get('/').expect(500, INTERNAL_ERROR);
    expect(logsAt('error').map(({ fields }) => fields.err)).toEqual([error]);
  });
});

it('gives 500 for a Boom thrown by a handler that is not wrapped', async () => {
  const { api } = await serverAnswering(throwing(Boom.notFound()));
  await api.get('/').expect(500, INTERNAL_ERROR);
});
