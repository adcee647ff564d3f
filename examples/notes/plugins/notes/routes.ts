import { defineRoute, requireScopes, type Guard } from 'hapi-gatehouse';
import { z } from 'zod';

const canRead = requireScopes('notes:read');
const canWrite = requireScopes('notes:write');

const draft = z.object({ title: z.string().trim().min(1).max(120), text: z.string().max(10_000).default('') });

export const createRoutes = ({ pageSize, exportLicense }: { pageSize: number; exportLicense: Guard }) => [
  defineRoute({ method: 'get', path: '/overview' }, async (context, request, response) => {
    const { id, scopes, roles } = request.auth.state;
    const body = { caller: { id, scopes, roles }, spaces: await context.spaces, license: await context.license };
    return response.ok({ body });
  }),

  defineRoute(
    {
      method: 'get',
      path: '/notes',
      validate: { query: z.object({ page: z.coerce.number<number>().int().min(1).default(1) }) },
      options: { guards: [canRead] },
    },
    async (context, request, response) => {
      const all = (await context.notebook).list();
      const end = request.query.page * pageSize;
      return response.ok({ body: { total: all.length, notes: all.slice(end - pageSize, end) } });
    },
  ),

  defineRoute(
    { method: 'post', path: '/notes', validate: { body: draft }, options: { guards: [canWrite] } },
    async (context, request, response) => response.created({ body: (await context.notebook).add(request.body) }),
  ),

  defineRoute(
    {
      method: 'post',
      path: '/notes/import',
      validate: { body: z.object({ file: z.file() }) },
      options: { guards: [canWrite], body: { accepts: 'multipart/form-data', maxBytes: 64 * 1024 } },
    },
    async (context, request, response) => {
      const { file } = request.body;
      const { data } = draft.safeParse({ title: file.name, text: await file.text() });
      if (!data) return response.unprocessableContent({ body: 'The file or its name does not fit into a note.' });
      return response.created({ body: (await context.notebook).add(data) });
    },
  ),

  defineRoute(
    {
      method: 'delete',
      path: '/notes/{id}',
      validate: { params: z.object({ id: z.uuid() }) },
      options: { guards: [canWrite] },
    },
    async (context, request, response) =>
      (await context.notebook).remove(request.params.id) ? response.noContent() : response.notFound(),
  ),

  defineRoute(
    { method: 'get', path: '/export', options: { guards: [canRead, exportLicense] } },
    async (context, request, response) => {
      const sections = (await context.notebook).list().map(({ title, text }) => `# ${title}\n\n${text}\n`);
      return response.file({ body: sections.join('\n'), filename: 'notes.md' });
    },
  ),
];

/** The page imports this type, and none of the code. */
export type NotesRoutes = ReturnType<typeof createRoutes>;
