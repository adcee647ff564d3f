import Hapi from '@hapi/hapi';

export async function start() {
  const server = Hapi.server({ host: '127.0.0.1', port: 0 });
  server.route({ method: 'GET', path: '/me', handler: () => ({ id: 'user-1' }) });
  await server.start();
  return server.info.port;
}
