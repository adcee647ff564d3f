import type { HttpServerOptions } from 'hapi-gatehouse';
import { createClient } from 'hapi-gatehouse/client';
import { testServer } from './server';

/** A validator that hands on whatever arrived. */
export const anything = (value: unknown, { ok }: any) => ok(value);

/** Serves `routes` under `/api`, without auth, and gives a client for them. */
export async function clientFor(routes: any, clientOptions = {}, serverOptions: HttpServerOptions = {}) {
  const { http } = testServer({ allowMissingAuth: true, ...serverOptions });
  const seen: { url: URL; headers: any }[] = [];
  http.registerOnPreRouting((request, _response, toolkit) => {
    seen.push({ url: request.url, headers: request.headers });
    return toolkit.next();
  });
  http.createRouter('/api').add(routes);
  await http.start();
  const origin = `http://127.0.0.1:${http.getServerInfo().port}`;
  const call: any = createClient({ baseUrl: `${origin}/api`, ...clientOptions });
  return { call, seen, origin, http };
}
