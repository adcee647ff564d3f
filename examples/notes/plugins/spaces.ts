import { definePlugin, type GatehouseRequest, type Principal } from 'hapi-gatehouse';
import { z } from 'zod';
import { security } from './security';

export interface Space {
  id: string;
  name: string;
  /** Empty for the default space, and `/s/{id}` for the others. */
  path: string;
  /** Needed to enter. Without one, the space is open to all who are signed in. */
  role?: string;
}

declare module 'hapi-gatehouse' {
  interface RouteHandlerContext {
    /** The space of this request, and all that the caller may enter. */
    spaces: Promise<{ current: Space; open: Space[] }>;
  }
}

const DEFAULT_SPACE: Space = { id: 'default', name: 'General', path: '' };

const schema = z.object({
  list: z.array(z.object({ id: z.string().regex(/^[a-z\d-]+$/), name: z.string(), role: z.string().optional() })),
});

const mayEnter = ({ role }: Space, caller?: Principal) => role === undefined || caller?.roles.includes(role);

/** Serves every route of every plugin under `/s/{space}` too, without those plugins knowing. */
export const spaces = definePlugin({
  id: 'spaces',
  requires: [security],
  config: { schema },

  setup({ http, config }) {
    const all = [DEFAULT_SPACE, ...config.list.map((space) => ({ ...space, path: `/s/${space.id}` }))];
    const spaceOf = (request: GatehouseRequest) =>
      all.find(({ path }) => http.basePath.get(request) === http.basePath.serverBasePath + path);

    http.registerOnPreAuth(function enterSpace(request, response, toolkit) {
      const [, prefix, rest = '/'] = /^(\/s\/[a-z\d-]+)(\/.*)?$/.exec(request.url.pathname) ?? [];
      if (!prefix) return toolkit.next();
      http.basePath.set(request, prefix);
      return toolkit.rewriteUrl(rest + request.url.search);
    });

    // Checked after auth, so that a stranger cannot find out which spaces exist.
    http.registerOnPostAuth(function spaceAccess(request, response, toolkit) {
      if (request.route.options.authRequired === false) return toolkit.next();
      const space = spaceOf(request);
      if (!space) return response.notFound({ reason: 'no such space' });
      if (mayEnter(space, request.auth.state)) return toolkit.next();
      return response.forbidden({ body: 'This space is closed to you.', reason: `it needs the role ${space.role}` });
    });

    http.registerRouteHandlerContext('spaces', (context, request) => {
      const open = all.filter((space) => mayEnter(space, request.auth.state));
      const current = open.find((space) => space === spaceOf(request));
      // Only a route without auth gets this far, and it must not reach into a closed space.
      if (!current) throw new Error('The caller may not enter this space.');
      return { current, open };
    });

    return { all };
  },
});
