import type { Boom } from '@hapi/boom';
import type { ResponseObject, ResponseToolkit, Server } from '@hapi/hapi';
import { plugin as inert } from '@hapi/inert';
import { fail, refuse, type FinalResponse } from '../lifecycle';
import type { Exchange } from '../request';
import { isStream, lifecycleResponses, StaticFile, type Refusal } from '../response';
import type { Route } from '../router';

/** Has hapi send a response, with compression and conditional requests, and without any of its guesses. */
export function toHapiResponse(
  exchange: Exchange,
  { statusCode, headers, payload }: FinalResponse,
  h: ResponseToolkit,
): ResponseObject {
  const isFile = payload instanceof StaticFile;
  const response = isFile ? h.file(payload.path, { confine: false }) : h.response(payload).code(statusCode);
  if (!isFile) response.charset();

  if (isStream(payload)) {
    // Otherwise an upstream response's status and headers, cookies included, would come along with its body.
    (response as ResponseObject & { passThrough(enabled: boolean): void }).passThrough(false);
    payload.once('error', (error) => fail(exchange, { stage: 'handler', name: 'the response stream' }, error));
  }
  for (const [name, value] of Object.entries(headers)) {
    if (name !== 'content-length' || isStream(payload)) response.headers[name] = value;
  }
  // Given this way, a strong ETag is told apart for each encoding.
  const strongTag = /^"([^"*]+)"$/.exec(String(headers.etag))?.[1];
  return strongTag ? response.etag(strongTag) : response;
}

export async function registerInert(server: Server, routes: readonly Route[]): Promise<void> {
  if (routes.some(({ endpoint }) => endpoint.kind === 'static')) await server.register(inert);
}

/** One of hapi's own errors, as a response of ours. */
export function toRefusal(exchange: Exchange, error: Boom): Refusal {
  const author = { stage: 'request', name: 'hapi' } as const;
  const { statusCode, payload } = error.output;
  if (statusCode >= 500) return fail(exchange, author, error);
  return refuse(
    exchange,
    author,
    lifecycleResponses.customError({ statusCode, body: payload.message, reason: payload.message }),
  );
}
