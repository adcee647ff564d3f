import { createApp, definePlugin } from 'hapi-gatehouse';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';

declare module 'hapi-gatehouse' {
  interface RouteHandlerContext {
    owner: Promise<{ id: string }>;
  }
}

const store = definePlugin({
  id: 'store',
  config: { schema: z.object({ size: z.number().default(1) }), exposeToBrowser: ['size'] },
  setup(core) {
    core.http.registerRouteHandlerContext('owner', (context, request) => ({ id: request.auth.state?.id ?? '' }));
    // @ts-expect-error the provider does not give what the context declares
    core.http.registerRouteHandlerContext('owner', () => 1);
    // @ts-expect-error a plugin cannot reach the listener
    void core.http.listener;
    return { size: core.config.size };
  },
  start: async () => ({ isOpen: true }),
});

const audit = definePlugin({ id: 'audit', setup: () => 'log' });

const notes = definePlugin({
  id: 'notes',
  requires: [store],
  optional: [audit],
  setup(core, deps) {
    expectTypeOf(deps.store).toEqualTypeOf<{ size: number }>();
    expectTypeOf(deps.audit).toEqualTypeOf<string | undefined>();
    // @ts-expect-error not a dependency
    void deps.other;
    core.http.createRouter().get({ path: '/' }, async (context, request, response) => {
      expectTypeOf(await context.owner).toEqualTypeOf<{ id: string }>();
      expectTypeOf((await core.getStartServices()).deps.store).toEqualTypeOf<{ isOpen: boolean }>();
      // @ts-expect-error no such provider
      return response.ok({ body: await context.other });
    });
  },
  start(core, deps) {
    expectTypeOf(deps.store).toEqualTypeOf<{ isOpen: boolean }>();
  },
});

createApp({ plugins: [notes, store] });

// @ts-expect-error not a key of the config
definePlugin({ id: 'a', config: { schema: z.object({ size: z.number() }), exposeToBrowser: ['secret'] }, setup() {} });
