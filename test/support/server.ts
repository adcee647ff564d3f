import { createHttpServer, type HttpServerOptions } from 'hapi-gatehouse';
import supertest from 'supertest';
import { onTestFinished } from 'vitest';

/** A logger that keeps what it is told. */
export function recordingLogger() {
  const logs: { level: string; fields: any; message: string }[] = [];
  const at = (level: string) => (fields: any, message: string) => void logs.push({ level, fields, message });
  return { logs, logger: { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') } };
}

/** A fresh server on a free loopback port, stopped when the test ends. Register on `http`, then call `start`. */
export function testServer<AuthState = any>(options: HttpServerOptions = {}) {
  const { logs, logger } = recordingLogger();
  const http = createHttpServer<AuthState>({ port: 0, shutdownTimeoutMs: 200, logger, ...options });
  onTestFinished(http.stop);
  return {
    http,
    logs,
    logsAt: (level: string) => logs.filter((log) => log.level === level),
    async start() {
      await http.start();
      return supertest(http.listener);
    },
  };
}
