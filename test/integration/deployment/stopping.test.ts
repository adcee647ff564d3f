import { once } from 'node:events';
import { Agent } from 'node:http';
import { PassThrough } from 'node:stream';
import { describe, expect, it, vi } from 'vitest';
import { call, makeCertificates, occupyPort, openConnection } from '../../support/deployment';
import { deferred } from '../../support/hosted';
import { testServer } from '../../support/server';

const options = { authRequired: false };
const get = (path) => `GET ${path} HTTP/1.1\r\nhost: localhost\r\n\r\n`;
/** Longer than a test may take, so that a stop which waits for it fails the test. */
const PATIENT = { shutdownTimeoutMs: 60_000 };

/** Each route but `/quick` waits for `release`. */
async function slowServer(serverOptions) {
  const server = testServer(serverOptions);
  const [entered, released] = [deferred<any>(), deferred()];
  const wait = (request?) => (entered.resolve(request), released.promise);
  const quick = vi.fn((_context, _request, response) => response.ok());
  const router = server.http.createRouter();
  router.get({ path: '/quick', options }, quick);
  router.get({ path: '/handler', options }, (_context, request, response) =>
    wait(request).then(() => response.ok({ body: 'done' })),
  );
  router.get({ path: '/stream', options }, (_context, _request, response) => {
    const body = new PassThrough();
    body.write('do');
    setImmediate(() => wait().then(() => body.end('ne')));
    return response.ok({ body });
  });
  router.mount({ path: '/mount', options }, (_request, response) => void wait().then(() => response.end('done')));
  await server.start();
  const { port } = server.http.getServerInfo();
  return { ...server, port, quick, entered: entered.promise, release: released.resolve };
}

const stoppedListening = (http) => vi.waitFor(() => expect(http.listener.listening).toBe(false), 10_000);

describe('stop()', () => {
  it.each(['/handler', '/stream', '/mount'])('lets %s finish, and takes no new connection', async (path) => {
    const { http, port, entered, release, quick, logsAt } = await slowServer(PATIENT);
    const reply = call(port, path, { agent: new Agent({ keepAlive: true }) });
    await entered;
    const stopped = vi.fn();
    const stopping = http.stop().then(stopped);
    await stoppedListening(http);
    await expect(call(port, '/quick')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    expect(stopped).not.toHaveBeenCalled();

    release();
    expect(await reply).toMatchObject({ status: 200, text: 'done' });
    await stopping;
    expect(quick).not.toHaveBeenCalled();
    expect(logsAt('warn')).toEqual([]);
  });

  it('serves no further request on a connection that is still open', async () => {
    const { http, port, entered, release, quick } = await slowServer(PATIENT);
    const { socket, closed } = await openConnection(port);
    socket.write(get('/handler'));
    await entered;
    const stopping = http.stop();
    await stoppedListening(http);
    const arrived = once(http.listener, 'request');
    socket.write(get('/quick'));
    await arrived;
    release();
    expect(await closed).toMatch(/^HTTP\/1.1 200.*connection: close.*done$/is);
    await stopping;
    expect(quick).not.toHaveBeenCalled();
  });

  it.each(['/handler', '/stream', '/mount'])('cuts %s off after shutdownTimeoutMs, with a warning', async (path) => {
    const { http, port, entered, logsAt } = await slowServer({ shutdownTimeoutMs: 50 });
    const reply = call(port, path).catch((error) => error);
    await entered;
    await http.stop();
    expect(await reply).toMatchObject({ code: 'ECONNRESET' });
    expect(logsAt('warn')).toMatchObject([{ fields: { requests: 1 } }]);
  });

  it('aborts the signal of a request when it cuts it off, and not before', async () => {
    const { http, port, entered } = await slowServer({ shutdownTimeoutMs: 300 });
    (await openConnection(port)).socket.write(get('/handler'));
    const { signal } = await entered;
    const aborted = once(signal, 'abort');
    const stopping = http.stop();
    expect(signal.aborted).toBe(false);
    await Promise.all([stopping, aborted]);
  });

  it('waits for a handler whose client has left', async () => {
    const { http, port, entered, release } = await slowServer(PATIENT);
    const { socket } = await openConnection(port);
    socket.write(get('/handler'));
    const { signal } = await entered;
    socket.destroy();
    await once(signal, 'abort');
    const stopped = vi.fn();
    const closed = once(http.listener, 'close');
    const stopping = http.stop().then(stopped);
    await closed;
    await new Promise(setImmediate);
    expect(stopped).not.toHaveBeenCalled();
    release();
    await stopping;
  });

  it('does not wait for idle connections', async () => {
    const { http, port } = await slowServer(PATIENT);
    const [unused, used] = [await openConnection(port), await openConnection(port)];
    used.socket.write(get('/quick'));
    await used.until('\r\n\r\n');
    await http.stop();
    expect(await unused.closed).toBe('');
    expect(await used.closed).toMatch(/keep-alive/i);
  });

  it('does not wait beyond shutdownTimeoutMs for a TLS handshake that never comes', async () => {
    const { http, port } = await slowServer({ shutdownTimeoutMs: 50, tls: makeCertificates().server });
    await Promise.all([once(http.listener, 'connection'), openConnection(port)]);
    const stopped = vi.fn();
    void http.stop().then(stopped);
    await vi.waitFor(() => expect(stopped).toHaveBeenCalled(), 5000);
  });

  it('is safe before start(), twice at once, and during start()', async () => {
    const { http } = testServer();
    await http.stop();
    await Promise.all([http.start(), http.stop(), http.stop()]);
    expect(http.listener.listening).toBe(false);
  });

  it('can be followed by start()', async () => {
    const { http } = await slowServer({});
    await http.stop();
    await Promise.all([http.start(), http.start()]);
    expect((await call(http.getServerInfo().port, '/quick')).status).toBe(200);
  });
});

describe('start()', () => {
  it('listens on loopback, and tells the real port', async () => {
    const { http, port } = await slowServer({});
    expect(http.getServerInfo()).toEqual({ hostname: '127.0.0.1', port, protocol: 'http' });
    expect(http.listener.address()).toMatchObject({ address: '127.0.0.1', port });
  });

  it('names a port that is in use, and works once it is free', async () => {
    const { port, release } = await occupyPort();
    const { http } = testServer({ port });
    await expect(http.start()).rejects.toMatchObject({
      code: 'EADDRINUSE',
      message: expect.stringContaining(`Port ${port} on 127.0.0.1 is already in use`),
    });
    await release();
    await http.start();
    expect((await call(port, '/')).status).toBe(404);
  });
});
