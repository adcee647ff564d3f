import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { openConnection } from '../../support/deployment';
import { BINDINGS, deferred, nextDecision } from '../../support/hosted';
import { testServer } from '../../support/server';

const options = { authRequired: false };
const validate = { body: z.object({}) };
const GET = 'GET / HTTP/1.1\r\nhost: localhost\r\n\r\n';
const post = (body, length = body.length) =>
  `POST / HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\ncontent-length: ${length}\r\n\r\n${body}`;
const aborted = (signal) => vi.waitFor(() => expect(signal.aborted).toBe(true), 5000);
const never = () => new Promise<never>(() => {});

describe.each(BINDINGS)('on $binding', ({ serve }) => {
  /** Serves `/` for GET and POST, and connects to it. */
  async function connectTo(handler, routeOptions = {}, prepare: any = () => {}) {
    const server = serve({ shutdownTimeoutMs: 0 });
    const entered = deferred<any>();
    const run = vi.fn((_context, request, response) => (entered.resolve(request), handler(request, response)));
    const router = server.http.createRouter();
    router.get({ path: '/', options: { ...options, ...routeOptions } }, run);
    router.post({ path: '/', validate, options: { ...options, ...routeOptions } }, run);
    prepare(server.http);
    const decision = nextDecision(server.http);
    await server.start();
    return { ...server, ...(await openConnection(server.port())), entered: entered.promise, run, decision };
  }

  describe('request.signal', () => {
    it.each([
      ['a GET', 'destroy', GET],
      ['a whole body', 'destroy', post('{}')],
      ['a whole body', 'end', post('{}')],
      ['a whole body', 'resetAndDestroy', post('{}')],
    ])('aborts when the client sends %s and leaves by %s()', async (_name, leave, bytes) => {
      const { socket, entered, decision, logsAt } = await connectTo(never);
      socket.write(bytes);
      const { signal } = await entered;
      expect(signal.aborted).toBe(false);
      socket[leave]();
      await aborted(signal);
      expect((await decision).statusCode).toBe(499);
      expect(logsAt('error')).toEqual([]);
    });

    it('is already aborted when it is first read after the client has left', async () => {
      const { socket, entered, decision } = await connectTo(never);
      socket.write(GET);
      const request = await entered;
      socket.destroy();
      await decision;
      expect(request.signal.aborted).toBe(true);
    });

    it('aborts for a pipelined request too', async () => {
      const signals: AbortSignal[] = [];
      const { socket } = await connectTo((request) => (signals.push(request.signal), never()));
      socket.write(GET + GET);
      await vi.waitFor(() => expect(signals).toHaveLength(2), 5000);
      socket.destroy();
      await Promise.all(signals.map(aborted));
    });

    it('aborts in an interceptor, and the handler does not run', async () => {
      const [waiting, passed] = [deferred(), deferred()];
      const { socket, run } = await connectTo(never, {}, (http) =>
        http.registerOnPostAuth(async (request, _response, toolkit) => {
          waiting.resolve();
          await once(request.signal, 'abort');
          setImmediate(passed.resolve);
          return toolkit.next();
        }),
      );
      socket.write(GET);
      await waiting.promise;
      socket.destroy();
      await passed.promise;
      expect(run).not.toHaveBeenCalled();
    });

    it('aborts during a streamed reply, whose stream is destroyed', async () => {
      const body = new PassThrough();
      body.write('first');
      const { socket, entered, until, logsAt } = await connectTo((_request, response) => response.ok({ body }));
      socket.write(GET);
      const { signal } = await entered;
      await until('first');
      socket.destroy();
      await aborted(signal);
      await vi.waitFor(() => expect(body.destroyed).toBe(true), 5000);
      expect(logsAt('error')).toEqual([]);
    });

    it.each([
      ['its abort', 0, (signal) => signal.reason],
      ['another error', 1, () => new Error('bug')],
    ])('a handler that then throws %s gives %i error logs', async (_name, count, errorFor) => {
      const settled = deferred();
      const { socket, entered, logsAt } = await connectTo(async ({ signal }) => {
        await once(signal, 'abort');
        setImmediate(settled.resolve);
        throw errorFor(signal);
      });
      socket.write(GET);
      await entered;
      socket.destroy();
      await settled.promise;
      expect(logsAt('error')).toHaveLength(count);
    });

    it('an AbortError while the client is still there is a logged 500', async () => {
      const { socket, until, logsAt } = await connectTo(() => AbortSignal.abort().throwIfAborted());
      socket.write(GET);
      expect(await until('\r\n\r\n')).toMatch(/^HTTP\/1.1 500/);
      expect(logsAt('error')).toHaveLength(1);
    });

    it.each([
      ['a small reply', GET, 'done'],
      ['a large reply', GET, `${'x'.repeat(200_000)}done`],
      ['a request with a body', post('{}'), 'done'],
    ])('stays quiet for %s, even when the connection closes afterwards', async (_name, bytes, body) => {
      let signal;
      const { http, socket, until, decision, closed } = await connectTo(async (request, response) => {
        ({ signal } = request);
        await new Promise(setImmediate);
        return response.ok({ body });
      });
      socket.write(bytes);
      await Promise.all([until(body.slice(-4)), decision]);
      socket.end();
      await closed;
      await http.stop();
      expect(signal.aborted).toBe(false);
    });
  });

  it.each([
    ['a mounted app', '/old'],
    ['a streamed reply', '/stream'],
  ])('drops a connection that breaks once %s has begun to answer', async (_name, path) => {
    const body = new PassThrough();
    body.write('first');
    const { socket, until, closed } = await connectTo(never, {}, (http) => {
      const router = http.createRouter();
      router.mount({ path: '/old', options }, (_request, response) => body.pipe(response));
      router.post(
        { path: '/stream', options: { ...options, body: { output: 'stream' } } },
        (_context, _request, response) => response.ok({ body }),
      );
    });
    socket.write(`POST ${path} HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n`);
    await until('first');
    socket.write('not a chunk size\r\n');
    expect(await closed).toMatch(/^HTTP\/1.1 200.*first\r\n$/s);
  });

  describe('per-route timeouts', () => {
    it('timeout.payload answers a late body with 408, and closes', async () => {
      const { socket, closed, run, decision } = await connectTo(never, { timeout: { payload: 50 } });
      socket.write(post('{', 2));
      expect(await closed).toMatch(/^HTTP\/1.1 408.*within 50 ms/s);
      expect(run).not.toHaveBeenCalled();
      expect((await decision).refusedBy.stage).toBe('body');
    });

    it('timeout.payload does not limit the handler', async () => {
      const outlast = (_request, response) => once(AbortSignal.timeout(150), 'abort').then(() => response.ok());
      const { socket, until } = await connectTo(outlast, { timeout: { payload: 50 } });
      socket.write(post('{}'));
      expect(await until('\r\n\r\n')).toMatch(/^HTTP\/1.1 200/);
    });

    it('timeout.idleSocket closes a silent connection, and aborts the signal', async () => {
      const { socket, closed, entered } = await connectTo(never, { timeout: { idleSocket: 50 } });
      socket.write(GET);
      const { signal } = await entered;
      expect(await closed).toBe('');
      await aborted(signal);
    });

    it('timeout.idleSocket applies to a mount', async () => {
      const mount = { path: '/old', options: { ...options, timeout: { idleSocket: 50 } } };
      const { socket, closed } = await connectTo(never, {}, (http) => http.createRouter().mount(mount, () => {}));
      socket.write(GET.replace('/', '/old'));
      expect(await closed).toBe('');
    });

    it('timeout.idleSocket does not pass to the next request on the connection', async () => {
      const { socket, until, closed } = await connectTo(
        (_request, response) => response.ok({ body: 'first' }),
        { timeout: { idleSocket: 300 } },
        (http) =>
          http
            .createRouter()
            .mount({ path: '/next', options }, (request, response) => response.end(`idle ${request.socket.timeout}`)),
      );
      socket.write(GET);
      await until('first');
      socket.write(GET.replace('/', '/next').replace('host', 'connection: close\r\nhost'));
      expect(await closed).toMatch(/idle 0/);
    });
  });
});

it("raises Node's limit for a whole request to the longest timeout.payload", async () => {
  const { http } = testServer();
  http.createRouter().post({ path: '/', options: { ...options, timeout: { payload: 3_600_000 } } }, never);
  await http.ready();
  expect(http.listener.requestTimeout).toBeGreaterThanOrEqual(3_600_000);
});

it("fails a streamed body that outlasts Node's limit for a whole request", async () => {
  const { http, start } = testServer({ shutdownTimeoutMs: 0 });
  const failed = vi.fn();
  http
    .createRouter()
    .post({ path: '/', options: { ...options, body: { output: 'stream' } } }, (_context, request, response) =>
      request.body.toArray().then(
        () => response.ok(),
        (error) => (failed(), Promise.reject(error)),
      ),
    );
  Object.assign(http.listener, { connectionsCheckingInterval: 50, headersTimeout: 500, requestTimeout: 500 });
  await start();
  const { socket, closed } = await openConnection(http.getServerInfo().port);
  socket.write(post('{', 2));
  expect(await closed).toMatch(/^HTTP\/1.1 400/);
  await vi.waitFor(() => expect(failed).toHaveBeenCalled(), 5000);
});
