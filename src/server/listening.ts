import { once } from 'node:events';
import type { Server as NodeServer } from 'node:http';
import { withDeadline } from '../lifecycle';
import type { ServerInfo } from './http-setup';
import { createHttpsRedirect } from './https-redirect';
import type { OwnHapi } from './own-hapi';
import type { Registry } from './registry';

/** Makes a server ready, starts it and stops it, one change at a time. */
export class Listening {
  readonly #registry: Registry;
  readonly #hapi: OwnHapi;
  #redirect: NodeServer | undefined;
  #prepared: Promise<void> | undefined;
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(registry: Registry, hapi: OwnHapi) {
    this.#registry = registry;
    this.#hapi = hapi;
  }

  info(): ServerInfo {
    const { host, tls } = this.#registry.settings;
    return { hostname: host, port: Number(this.#hapi.server.info.port), protocol: tls ? 'https' : 'http' };
  }

  async ready(): Promise<void> {
    this.#registry.freeze();
    await this.#inTurn(() => this.#serve());
  }

  async start(): Promise<void> {
    this.#registry.freeze();
    await this.#inTurn(async () => {
      await this.#serve();
      if (this.#hapi.server.info.started) return;
      try {
        await this.#listen();
      } catch (error) {
        await this.#close();
        throw explain(error as ListenError);
      }
      this.#registry.settings.logger.info({ ...this.info() }, 'The server is listening.');
    });
  }

  stop(): Promise<void> {
    return this.#inTurn(() => this.#close());
  }

  /** hapi throws if it is started or stopped during a stop. */
  #inTurn(change: () => Promise<void>): Promise<void> {
    const done = this.#lastChange.then(change);
    this.#lastChange = done.catch(() => {});
    return done;
  }

  async #serve(): Promise<void> {
    await (this.#prepared ??= this.#hapi.prepare());
    this.#hapi.isServing = true;
  }

  async #listen(): Promise<void> {
    const { host, tls, publicUrl } = this.#registry.settings;
    await this.#hapi.server.start();
    if (tls?.redirectHttpFromPort === undefined) return;
    this.#redirect = createHttpsRedirect(publicUrl, () => this.info().port);
    await once(this.#redirect.listen(tls.redirectHttpFromPort, host), 'listening');
  }

  async #close(): Promise<void> {
    const { shutdownTimeoutMs: timeout, logger } = this.#registry.settings;
    const { server, inFlight } = this.#hapi;
    this.#hapi.isServing = false;
    this.#redirect?.close().closeAllConnections();

    // hapi waits for sockets only, and a handler may outlive its client.
    const handlers = withDeadline(Promise.allSettled(inFlight), timeout, () =>
      logger.warn(
        { requests: inFlight.size },
        `Requests were still running after ${timeout} ms, and have been cut off.`,
      ),
    );
    await Promise.all([server.stop({ timeout }), handlers]);
  }
}

type ListenError = NodeJS.ErrnoException & { address?: string; port?: number };

function explain(cause: ListenError): Error {
  if (cause.code !== 'EADDRINUSE') return cause;
  const message = `Port ${cause.port} on ${cause.address} is already in use (EADDRINUSE). Stop what is using it, or choose another port.`;
  return Object.assign(new Error(message, { cause }), { code: cause.code });
}
