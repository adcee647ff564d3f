import { sessionAuth } from 'hapi-gatehouse';
import { protect } from './auth';
import { testServer } from './server';

export const COOKIE_KEY = 'a-cookie-key-for-tests-0123456789-abcdef';
export const OTHER_COOKIE_KEY = 'another-cookie-key-for-tests-9876543210';
export const CLEARED = /^sid=; Max-Age=0;/;

export const setCookies = (response: any): string[] => response.headers['set-cookie'] ?? [];

/** The header that a browser would send after this response. */
export const cookieFrom = (response: any) => ({ cookie: setCookies(response)[0].split(';')[0] });

/** The routes of `protect` behind a session, with `POST /login`, which signs in the user in its body, and `POST /logout`. */
export async function sessionApp({
  server = testServer(),
  cookie = {},
  wrap = (auth: any) => auth,
  ...options
}: any = {}) {
  const storage = await server.http.createCookieSessionStorageFactory({
    name: 'sid',
    encryptionKey: COOKIE_KEY,
    ...cookie,
  });
  const session = sessionAuth({ storage, ...options });
  const router = server.http.createRouter();
  router.post(
    { path: '/login', validate: { body: (user: any, { ok }: any) => ok(user) }, options: { authRequired: false } },
    (_context: any, request: any, response: any) => response.ok({ body: session.login(request, request.body) }),
  );
  router.post({ path: '/logout' }, async (_context: any, request: any, response: any) => {
    await session.logout(request);
    return response.noContent();
  });
  const app = await protect(wrap(session), server);
  const login = (user: object = { id: 'user-1' }, headers = {}) => app.client.post('/login').set(headers).send(user);
  return { ...app, login, signIn: async (user?: object) => cookieFrom(await login(user)) };
}
