import { createHttpServer } from 'hapi-gatehouse';
import pino from 'pino';
import supertest from 'supertest';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { deferred, INTERNAL_ERROR, okHandler, pass, serverWith } from '../../support/pipeline';
import { rawRequest } from '../../support/raw';
import { testServer } from '../../support/server';

describe('ready and start', () => {
  it('answers 503 on the listener until ready(), which does not listen', async () => {
    const onPreRouting = vi.fn(pass);
    const { http, handler } = serverWith({ onPreRouting });
    await supertest(http.listener).get('/thing').expect(503).expect('retry-after', '1');
    expect(onPreRouting).not.toHaveBeenCalled();
    expect(handler).not.toHaveBeenCalled();

    await http.ready();
    expect(http.listener.listening).toBe(false);
    await supertest(http.listener).get('/thing').expect(200);
    await supertest(http.listener).get('/thing').expect(200);
  });

  it('listens on loopback, and reports the real port', async () => {
    const { http } = serverWith({});
    await Promise.all([http.start(), http.start(), http.ready()]);
    const { address, port } = http.listener.address();
    expect(address).toBe('127.0.0.1');
    expect(http.getServerInfo()).toEqual({ hostname: '127.0.0.1', port, protocol: 'http' });
    expect((await rawRequest(port, '/thing')).status).toBe(200);
  });

  it('reports the real port when it starts after supertest has used the listener', async () => {
    const { http } = serverWith({});
    await http.ready();
    await supertest(http.listener).get('/thing').expect(200);
    await http.start();
    expect(http.getServerInfo().port).toBe(http.listener.address().port);
  });

  it('explains a port that is taken, and starts once it is free', async () => {
    const first = testServer().http;
    await first.start();
    const { port } = first.getServerInfo();
    const { http } = serverWith({}, { server: { port } });
    await expect(http.start()).rejects.toMatchObject({
      code: 'EADDRINUSE',
      message: expect.stringContaining(`${port}`),
    });
    await first.stop();
    await http.start();
    expect((await rawRequest(port, '/thing')).status).toBe(200);
  });

  it('works when destructured', async () => {
    const { registerAuth, createRouter, start, stop, getServerInfo } = createHttpServer({ port: 0 });
    onTestFinished(stop);
    const { get } = createRouter();
    registerAuth((request, response, { authenticated }) => authenticated());
    get({ path: '/' }, (context, request, { ok }) => ok());
    await start();
    expect((await rawRequest(getServerInfo().port, '/')).status).toBe(200);
  });
});

describe('stop', () => {
  async function busyServer(shutdownTimeoutMs) {
    const [entered, release] = [deferred(), deferred()];
    const app = serverWith({}, { server: { shutdownTimeoutMs } });
    app.handler.mockImplementation(async (context, request, response) => {
      entered.resolve();
      await release.promise;
      return response.ok({ body: 'finished' });
    });
    const reply = (await app.start()).get('/thing').catch((error) => error);
    await entered.promise;
    return { ...app, reply, release: release.resolve };
  }

  it('is safe before start(), twice at once, and during a start', async () => {
    const { http } = serverWith({});
    await http.stop();
    await Promise.all([http.start(), http.stop(), http.stop()]);
    expect(http.listener.listening).toBe(false);
  });

  it('leaves the listener answering 503, until the next start()', async () => {
    const { http, start, handler } = serverWith({});
    await http.start();
    await http.stop();
    await supertest(http.listener).get('/thing').expect(503);
    expect(handler).not.toHaveBeenCalled();
    await (await start()).get('/thing').expect(200);
    expect(http.getServerInfo().port).toBe(http.listener.address().port);
  });

  it('lets a request in flight finish', async () => {
    const { http, reply, release, logsAt } = await busyServer(20_000);
    const stopped = vi.fn();
    const stopping = http.stop().then(stopped);
    await vi.waitFor(() => expect(http.listener.listening).toBe(false), { timeout: 10_000 });
    expect(stopped).not.toHaveBeenCalled();
    release();
    expect(await reply).toMatchObject({ status: 200, text: 'finished', headers: { connection: 'close' } });
    await stopping;
    expect(logsAt('warn')).toEqual([]);
  });

  it('cuts a request off after shutdownTimeoutMs, with a warning', async () => {
    const { http, reply, release, logsAt } = await busyServer(20);
    await http.stop();
    expect(await reply).toMatchObject({ code: 'ECONNRESET' });
    expect(logsAt('warn')).toMatchObject([{ fields: { requests: 1 } }]);
    release();
  });
});

describe('the logger', () => {
  const broken = () => Promise.reject(new Error('store down'));

  it('can be pino, which then writes the error with its stack', async () => {
    const lines = [];
    const logger = pino({}, { write: (line) => lines.push(JSON.parse(line)) });
    const { start } = serverWith({ auth: broken }, { server: { logger } });
    const { headers } = await (await start()).get('/thing').set('authorization', 'secret').expect(500);

    expect(lines.at(-1)).toMatchObject({
      level: 50,
      msg: '"broken" failed in the auth stage.',
      requestId: headers['x-request-id'],
      err: { message: 'store down', stack: expect.stringContaining('server.test.ts') },
    });
    expect(JSON.stringify(lines)).not.toContain('secret');
  });

  it("leaves pino's own hostname field alone", async () => {
    const lines = [];
    const logger = pino({ base: { hostname: 'machine-1' } }, { write: (line) => lines.push(JSON.parse(line)) });
    await testServer({ logger }).start();
    expect(lines).toMatchObject([{ hostname: 'machine-1' }]);
  });

  it('by default sends warnings and errors to the console, and nothing else', async () => {
    const levels = ['debug', 'info', 'log', 'warn', 'error'];
    const spies = levels.map((level) => vi.spyOn(console, level).mockImplementation(() => {}));
    onTestFinished(() => void vi.restoreAllMocks());
    const { http, start } = testServer({ logger: undefined, allowMissingAuth: true });
    http.createRouter().get({ path: '/' }, okHandler().mockImplementation(broken));
    const api = await start();
    await api.get('/').expect(500);
    await api.get('/nowhere').expect(404);
    expect(spies.map(({ mock }) => mock.calls.length)).toEqual([0, 0, 0, 1, 1]);
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', broken],
  ])('changes no answer when it %s', async (_, write) => {
    const logger = { debug: write, info: write, warn: write, error: write };
    const { start, handler } = serverWith({ auth: broken }, { server: { logger } });
    const api = await start();
    await api.get('/thing').expect(500, INTERNAL_ERROR);
    await api.get('/nowhere').expect(404);
    expect(handler).not.toHaveBeenCalled();
  });
});
