import type { IncomingHttpHeaders } from 'node:http';
import { withoutCookies } from './cookies';
import type { RequestHeaders } from './request';

/** The headers and cookies that only the auth interceptor may see. */
export class Credentials {
  readonly headers = new Set(['authorization', 'proxy-authorization']);
  readonly cookies = new Set<string>();

  /** A frozen copy of all headers. */
  reveal(raw: IncomingHttpHeaders): RequestHeaders {
    // A copy made by spreading is several times slower to freeze.
    return freeze(Object.assign({}, raw));
  }

  /** A frozen copy without the credentials. */
  conceal(raw: IncomingHttpHeaders): RequestHeaders {
    const visible: IncomingHttpHeaders = {};
    for (const name in raw) {
      if (this.headers.has(name)) continue;
      if (name !== 'cookie' || this.cookies.size === 0) {
        visible[name] = raw[name];
      } else {
        const others = withoutCookies(raw.cookie ?? '', this.cookies);
        if (others !== '') visible.cookie = others;
      }
    }
    return freeze(visible);
  }
}

function freeze(headers: IncomingHttpHeaders): RequestHeaders {
  // The one header that Node gives as a list.
  const list = headers['set-cookie'];
  if (Array.isArray(list)) headers['set-cookie'] = Object.freeze([...list]) as string[];
  return Object.freeze(headers);
}
