import { createApp, definePlugin, type AppOptions } from 'hapi-gatehouse';
import { once } from 'node:events';
import { createServer } from 'node:net';
import supertest from 'supertest';
import { onTestFinished } from 'vitest';
import { recordingLogger } from './server';

export const OPEN = { authRequired: false } as const;

/** A fresh app on a free loopback port, stopped when the test ends. */
export function testApp(plugins: AppOptions['plugins'], { server, ...options }: Partial<AppOptions> = {}) {
  const { logs, logger } = recordingLogger();
  const app = createApp({ server: { port: 0, shutdownTimeoutMs: 200, logger, ...server }, plugins, ...options });
  onTestFinished(app.stop);
  return {
    app,
    logs,
    logsAt: (level: string) => logs.filter((log) => log.level === level),
    async start() {
      await app.start();
      return supertest(app.http.listener);
    },
  };
}

/** A plugin whose `setup` does nothing unless `parts` has one. */
export function plugin(id: string, parts: any = {}) {
  return definePlugin({ id, setup() {}, ...parts });
}

/** A plugin that writes each of its phases to `events`. */
export function tracedPlugin(events: string[], id: string, parts: any = {}) {
  const trace = (phase: string) => async () => {
    await new Promise(setImmediate);
    events.push(`${phase} ${id}`);
  };
  return plugin(id, {
    setup(core: any) {
      core.beforeStart(trace('task'));
      return trace('setup')();
    },
    start: trace('start'),
    stop: trace('stop'),
    ...parts,
  });
}

/** Declares an open GET route that answers with what `read` gives. */
export function serve(core: any, path: string, read: (context: any, request: any) => unknown = () => 'served') {
  core.http
    .createRouter()
    .get({ path, options: OPEN }, async (context: any, request: any, response: any) =>
      response.ok({ body: await read(context, request) }),
    );
}

/** A promise that the test settles. */
export function latch() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

/** Holds a loopback port until the test ends. */
export async function takenPort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return (server.address() as { port: number }).port;
}
