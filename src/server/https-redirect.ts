import { createServer, type Server } from 'node:http';
import { parseRequestTarget } from '../request';

/** A server that sends every request on to HTTPS, and serves nothing itself. */
export function createHttpsRedirect(publicUrl: string | undefined, httpsPort: () => number): Server {
  function originFor(host = ''): string | undefined {
    if (publicUrl) return `https://${new URL(publicUrl).host}`;
    const hostname = /^(\[[\da-f:.]+\]|[\w.-]+)(:\d*)?$/i.exec(host)?.[1];
    return hostname && `https://${hostname}${httpsPort() === 443 ? '' : `:${httpsPort()}`}`;
  }

  return createServer((request, response) => {
    const origin = originFor(request.headers.host);
    const target = parseRequestTarget(request.url ?? '');
    const headers = { connection: 'close', 'content-length': 0 };
    if (origin && target) response.writeHead(308, { ...headers, location: origin + target.pathname + target.search });
    else response.writeHead(400, headers);
    response.end();
  });
}
