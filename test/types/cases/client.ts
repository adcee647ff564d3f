import { defineRoute, handleLegacyErrors, type MultipartPart } from 'hapi-gatehouse';
import { createClient } from 'hapi-gatehouse/client';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';

export const routes = [
  defineRoute({ method: 'get', path: '/notes/{id}' }, (context, request, response) =>
    request.rawParams.id
      ? response.ok({ body: { owner: request.auth.state.id, at: new Date() } })
      : response.notFound(),
  ),
  defineRoute(
    { method: 'get', path: '/notes', validate: { query: z.object({ tag: z.string().optional() }) } },
    async (context, request, response) => response.ok({ body: [request.query.tag ?? ''] }),
  ),
  defineRoute(
    {
      method: 'post',
      path: '/notes',
      validate: { body: z.object({ title: z.string(), pinned: z.boolean().default(false) }) },
    },
    handleLegacyErrors((context, request, response) => response.created({ body: request.body })),
  ),
  defineRoute({ method: 'delete', path: '/notes/{id?}' }, (context, request, response) => response.noContent()),
  defineRoute({ method: 'get', path: '/export' }, (context, request, response) =>
    response.file({ body: '', filename: 'a' }),
  ),
  defineRoute(
    { method: 'post', path: '/import', options: { body: { accepts: 'Multipart/Form-Data', output: 'stream' } } },
    (context, request, response) => {
      expectTypeOf(request.body).toEqualTypeOf<AsyncIterable<MultipartPart>>();
      return response.noContent();
    },
  ),
];

const client = createClient<typeof routes>({ baseUrl: '/api' });

expectTypeOf(await client('GET /notes/{id}', { params: { id: 1 } })).toEqualTypeOf<{ owner: string; at: string }>();
expectTypeOf(await client('GET /notes')).toEqualTypeOf<string[]>();
expectTypeOf(await client('POST /notes', { body: { title: 'a' } })).toEqualTypeOf<{ title: string; pinned: boolean }>();
expectTypeOf(await client('DELETE /notes/{id?}', { signal: AbortSignal.abort() })).toBeUndefined();
expectTypeOf(await client('GET /export')).toEqualTypeOf<Blob>();
expectTypeOf(await client('POST /import', { body: new FormData() })).toBeUndefined();

// @ts-expect-error no such endpoint
await client('GET /nothing');
// @ts-expect-error no such method on this path
await client('PUT /notes');
// @ts-expect-error the parameter is missing
await client('GET /notes/{id}');
// @ts-expect-error the parameter is misspelt
await client('GET /notes/{id}', { params: { key: 1 } });
// @ts-expect-error the query has the wrong type
await client('GET /notes', { query: { tag: 1 } });
// @ts-expect-error the body is missing
await client('POST /notes');
// @ts-expect-error the body has the wrong type
await client('POST /notes', { body: { title: 1 } });
// @ts-expect-error this route takes no body
await client('GET /notes', { body: {} });
// @ts-expect-error a stream cannot be sent
await client('POST /import', { body: new ReadableStream() });
