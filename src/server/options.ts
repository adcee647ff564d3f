import { consoleLogger, loggerRule, wrapLogger, type Logger } from '../logging';
import { checkOptions, is, wholeNumber } from '../options';
import { basePathRule, publicUrlRule, trustProxyRule, type TrustProxy } from '../request';
import { cspRule, type CspDirectives } from '../response';
import { corsRule, type CorsOptions } from './cors';
import { tlsRule, type TlsOptions } from './tls';

/** The options of `createHttpServer`. */
export interface HttpServerOptions {
  /** Default: `127.0.0.1`. */
  host?: string;
  /** Default: 3000. With 0, a free one. */
  port?: number;
  /** Default: warnings and errors to the console. */
  logger?: Logger;
  /** Serves routes that need auth anonymously when no auth interceptor is registered. Default: `false`. */
  allowMissingAuth?: boolean;
  /** How long one interceptor or guard may take before the answer is 503. Default: 30 s. */
  interceptorTimeoutMs?: number;
  /** How long `stop()` waits for requests in flight. Default: 30 s. */
  shutdownTimeoutMs?: number;
  /** Default: 1 MiB. */
  maxPayloadBytes?: number;
  /** The prefix under which browsers reach this server, such as `/app`. */
  basePath?: string;
  /** Takes `basePath` off each request. Leave it off if a proxy does so. Default: `false`. */
  rewriteBasePath?: boolean;
  tls?: TlsOptions;
  cors?: CorsOptions;
  /** Default: none, so forwarded headers are ignored. */
  trustProxy?: TrustProxy;
  /** Gives `request.url` its origin. Without it, that comes from `Host`, which the client controls. */
  publicUrl?: string;
  /** Changes to the Content-Security-Policy of `renderHtml`, `renderCoreApp`, and HTML from `toolkit.render`. */
  csp?: CspDirectives;
}

const DEFAULTS = {
  host: '127.0.0.1',
  port: 3000,
  logger: consoleLogger,
  allowMissingAuth: false,
  interceptorTimeoutMs: 30_000,
  shutdownTimeoutMs: 30_000,
  maxPayloadBytes: 1024 * 1024,
  basePath: '',
  rewriteBasePath: false,
};

const OPTIONS = {
  host: is.text,
  port: wholeNumber(0, 65_535),
  logger: loggerRule,
  allowMissingAuth: is.boolean,
  interceptorTimeoutMs: is.timeout,
  shutdownTimeoutMs: is.delay,
  maxPayloadBytes: wholeNumber(1),
  basePath: basePathRule,
  rewriteBasePath: is.boolean,
  tls: tlsRule,
  cors: corsRule,
  trustProxy: trustProxyRule,
  publicUrl: publicUrlRule,
  csp: cspRule,
};

export type Settings = Readonly<HttpServerOptions & typeof DEFAULTS>;

export function resolveSettings(options: HttpServerOptions): Settings {
  checkOptions('createHttpServer', options, OPTIONS);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const settings: Settings = { ...DEFAULTS, ...Object.fromEntries(given) };
  if (settings.rewriteBasePath && !settings.basePath) {
    throw new TypeError('createHttpServer: option "rewriteBasePath" needs a "basePath".');
  }
  if (settings.tls?.redirectHttpFromPort === settings.port) {
    throw new TypeError('createHttpServer: option "tls.redirectHttpFromPort" must differ from "port".');
  }
  return { ...settings, logger: wrapLogger(settings.logger) };
}
