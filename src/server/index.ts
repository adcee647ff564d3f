export type { CorsOptions } from './cors';
export { buildServer, createHttpServer } from './create-http-server';
export type { HapiPlugin, HttpServer } from './create-http-server';
export { formatRoutes } from './describe-routes';
export type { RouteDescription } from './describe-routes';
export type { HttpAuth } from './http-auth';
export type { HttpSetup, RegisterOptions, ServerInfo } from './http-setup';
export type { HttpServerOptions } from './options';
export type { TlsOptions } from './tls';
