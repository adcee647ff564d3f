import { createHttpServer } from 'hapi-gatehouse';
import { Agent } from 'node:https';
import { describe, expect, it, vi } from 'vitest';
import { call, freePort, makeCertificates, occupyPort, PASSPHRASE } from '../../support/deployment';
import { rawRequest } from '../../support/raw';
import { testServer } from '../../support/server';

const { ca, server, client, stranger, encryptedServerKey } = makeCertificates();

async function serveTls(tls = {}, options = {}) {
  const { http } = testServer({ tls: { ...server, ...tls }, ...options });
  const handler = vi.fn((_context, { socket, url }, response) => {
    const name = socket.getPeerCertificate()?.subject.CN ?? null;
    return response.ok({ body: { authorized: socket.authorized, name, protocol: url.protocol } });
  });
  http.createRouter().get({ path: '/peer', options: { authRequired: false } }, handler);
  await http.start();
  const { port } = http.getServerInfo();
  const peer = async (extra = {}) => JSON.parse((await call(port, '/peer', { protocol: 'https:', ca, ...extra })).text);
  return { http, port, handler, peer };
}

describe('TLS', () => {
  it.each([
    ['strings', {}],
    ['buffers', { key: Buffer.from(server.key), cert: Buffer.from(server.cert), ca: [Buffer.from(ca)] }],
    ['an encrypted key', { key: encryptedServerKey, passphrase: PASSPHRASE }],
  ])('serves HTTPS from %s', async (_name, tls) => {
    const { http, peer } = await serveTls(tls);
    expect(await peer()).toEqual({ authorized: false, name: null, protocol: 'https:' });
    expect(http.getServerInfo().protocol).toBe('https');
  });

  it('drops plain HTTP on the TLS port, and goes on serving', async () => {
    const { port, handler, peer } = await serveTls();
    await expect(call(port, '/peer')).rejects.toThrow();
    expect(handler).not.toHaveBeenCalled();
    expect((await peer()).protocol).toBe('https:');
  });

  const AES_128 = 'ECDHE-ECDSA-AES128-GCM-SHA256';
  const AES_256 = 'ECDHE-ECDSA-AES256-GCM-SHA384';
  it.each([
    [{ minVersion: 'TLSv1.3' }, { maxVersion: 'TLSv1.2' }, {}],
    [{ ciphers: [AES_256] }, { maxVersion: 'TLSv1.2', ciphers: AES_128 }, { maxVersion: 'TLSv1.2', ciphers: AES_256 }],
  ])('with %j refuses a client with %j', async (tls, refused, accepted) => {
    const { handler, peer } = await serveTls(tls);
    await expect(peer(refused)).rejects.toThrow();
    expect(handler).not.toHaveBeenCalled();
    expect((await peer(accepted)).protocol).toBe('https:');
  });

  it.each([
    ['file names', { key: 'server.key', cert: 'server.pem' }, /"tls".*not as file names/],
    ["another certificate's key", { key: stranger.key }, /"tls".*matching pair/],
    ['a wrong passphrase', { key: encryptedServerKey, passphrase: 'wrong' }, /passphrase/],
    ['no passphrase', { key: encryptedServerKey }, /passphrase/],
    ['no key', { key: undefined }, /tls\.key/],
    ['unknown ciphers', { ciphers: 'NOPE' }, /ciphers/],
    ['an old version', { minVersion: 'TLSv1' }, /tls\.minVersion/],
    ['a file name as ca', { ca: 'ca.pem' }, /tls\.ca/],
    ['required certificates without ca', { clientAuthentication: 'required' }, /tls\.ca/],
    ['an undefined clientAuthentication', { ca, clientAuthentication: undefined }, /clientAuthentication/],
    ["Node's own option", { requestCert: true }, /requestCert/],
  ])('refuses %s at set-up', (_name, tls, message) => {
    const create = () => createHttpServer({ tls: { ...server, ...tls } as any });
    expect(create).toThrow(TypeError);
    expect(create).toThrow(message);
    expect(create).not.toThrow(/PRIVATE KEY/);
  });
});

describe('client certificates', () => {
  const credentials = { none: {}, trusted: client, 'self-signed': stranger };

  it.each([
    ['none', 'trusted', false, null],
    ['optional', 'none', false, null],
    ['optional', 'self-signed', false, 'stranger'],
    ['optional', 'trusted', true, 'service-1'],
    ['required', 'trusted', true, 'service-1'],
  ])('in mode %s, certificate %s gives authorized %s and name %s', async (mode, shown, authorized, name) => {
    const { peer } = await serveTls({ ca, clientAuthentication: mode });
    expect(await peer(credentials[shown])).toMatchObject({ authorized, name });
  });

  it.each(['none', 'self-signed'])('in mode required, certificate %s ends the connection', async (shown) => {
    const { peer, handler } = await serveTls({ ca, clientAuthentication: 'required' });
    await expect(peer(credentials[shown])).rejects.toThrow();
    expect(handler).not.toHaveBeenCalled();
  });

  it('authorizes nobody without ca', async () => {
    const { peer } = await serveTls({ clientAuthentication: 'optional' });
    expect(await peer(client)).toMatchObject({ authorized: false, name: 'service-1' });
  });

  it.each([
    ['none', false],
    ['self-signed', false],
    ['trusted', true],
  ])('keeps the verdict on certificate %s in a resumed session', async (shown, authorized) => {
    const { http, peer } = await serveTls({ ca, clientAuthentication: 'optional' });
    const resumed: boolean[] = [];
    http.listener.on('secureConnection', (socket) => resumed.push(socket.isSessionReused()));
    const options = { agent: new Agent(), ...credentials[shown] };
    await peer(options);
    expect((await peer(options)).authorized).toBe(authorized);
    expect(resumed).toEqual([false, true]);
  });

  it('lets an auth interceptor authenticate by certificate', async () => {
    const { http } = testServer({ tls: { ...server, ca, clientAuthentication: 'optional' } });
    http.registerAuth(({ socket }, _response, toolkit) =>
      socket.authorized
        ? toolkit.authenticated({ state: { id: socket.getPeerCertificate()!.subject.CN } })
        : toolkit.notHandled(),
    );
    const handler = vi.fn((_context, request, response) => response.ok({ body: request.auth.state.id }));
    http.createRouter().get({ path: '/me' }, handler);
    await http.start();
    const me = (shown) => call(http.getServerInfo().port, '/me', { protocol: 'https:', ca, ...shown });
    expect((await me(stranger)).status).toBe(401);
    expect(handler).not.toHaveBeenCalled();
    expect((await me(client)).text).toBe('service-1');
  });
});

describe('the redirect port', () => {
  async function redirecting(options = {}) {
    const plainPort = await freePort();
    return { plainPort, ...(await serveTls({ redirectHttpFromPort: plainPort }, options)) };
  }

  it.each([
    ['GET', '/peer?a=1', 'app.test:8080', 'app.test', '/peer?a=1'],
    ['POST', '/peer', 'app.test', 'app.test', '/peer'],
    ['GET', '/', '[::1]:80', '[::1]', '/'],
    ['GET', '//other.test/x', 'app.test', 'app.test', '//other.test/x'],
    ['GET', 'http://other.test/x', 'app.test', 'app.test', '/x'],
  ])('sends %s %s for host %s on to HTTPS', async (method, target, host, hostname, path) => {
    const { plainPort, port, handler } = await redirecting();
    const { status, headers } = await call(plainPort, target, { method, headers: { host } });
    expect([status, headers.location]).toEqual([308, `https://${hostname}:${port}${path}`]);
    expect(handler).not.toHaveBeenCalled();
  });

  it('prefers publicUrl to Host, and keeps the base path', async () => {
    const options = { publicUrl: 'https://app.test/base', basePath: '/base', rewriteBasePath: true };
    const { plainPort } = await redirecting(options);
    const { headers } = await call(plainPort, '/base/peer', { headers: { host: 'other.test' } });
    expect(headers.location).toBe('https://app.test/base/peer');
  });

  it.each([
    ['/', 'app.test@other.test'],
    ['/', 'app.test/x'],
    ['/a\\b', 'app.test'],
  ])('answers %s for host %s with 400', async (target, host) => {
    expect((await rawRequest((await redirecting()).plainPort, target, { headers: { host } })).status).toBe(400);
  });

  it('closes with the server, and opens again with it', async () => {
    const { http, plainPort } = await redirecting();
    await http.stop();
    await expect(call(plainPort, '/')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    await http.start();
    expect((await call(plainPort, '/')).status).toBe(308);
  });

  it('fails start() if it is in use, and leaves the TLS port closed', async () => {
    const { port } = await occupyPort();
    const { http } = testServer({ tls: { ...server, redirectHttpFromPort: port } });
    await expect(http.start()).rejects.toThrow(`Port ${port} on 127.0.0.1 is already in use`);
    expect(http.listener.listening).toBe(false);
  });

  it('cannot be the TLS port', () => {
    const create = () => createHttpServer({ port: 8443, tls: { ...server, redirectHttpFromPort: 8443 } });
    expect(create).toThrow(/redirectHttpFromPort/);
  });
});
