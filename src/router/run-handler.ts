import { fail, isThenable, refuse, type Eventually } from '../lifecycle';
import { describeValue } from '../options';
import type { Exchange, HandlerRequest, RequestInput } from '../request';
import {
  AppShell,
  CLIENT_LEFT,
  discardPayload,
  HttpResponse,
  isResponse,
  isStream,
  RefusalError,
  withBody,
  type ResponseFactory,
} from '../response';
import type { RouteHandlerContext } from './context';
import { firstChunk } from './first-chunk';
import { needsInput, readInput, type InputProgress } from './read-input';
import type { Route } from './route';
import type { RequestHandler } from './route-config';

/** What the server lends to the running of a handler. */
export interface HandlerTools {
  readonly responses: ResponseFactory;
  readonly maxPayloadBytes: number;
  /** Sends `100 Continue` to a client that is waiting for it. */
  readonly inviteBody: (exchange: Exchange) => void;
  readonly renderShell: (shell: AppShell, exchange: Exchange) => string;
}

/** Reads and validates the input, and runs the handler. It never throws, and stays synchronous if it can. */
export function runHandler(
  exchange: Exchange,
  route: Route,
  handler: RequestHandler,
  context: RouteHandlerContext,
  tools: HandlerTools,
): Eventually<HttpResponse> {
  const progress: InputProgress = { stage: 'handler' };

  function call(input?: RequestInput): Eventually<HttpResponse> {
    progress.stage = 'handler';
    const request = exchange.privateRequest(route.options.exposeCredentials === true, input) as HandlerRequest;
    const result = handler(context, request, tools.responses);
    return isThenable(result) ? Promise.resolve(result).then(accept) : accept(result);
  }

  function accept(result: unknown): Eventually<HttpResponse> {
    if (!isResponse(result)) {
      throw new TypeError(
        `The handler of ${route.label} returned ${describeValue(result)}. It must return a response, such as response.ok().`,
      );
    }
    const payload = HttpResponse.payloadOf(result);
    if (progress.bodyFailure) {
      discardPayload(payload);
      throw progress.bodyFailure;
    }
    if (result.statusCode >= 400 || result.reason !== undefined) {
      refuse(exchange, { stage: 'handler', name: route.label }, result);
    }
    if (payload instanceof AppShell) return withBody(result, tools.renderShell(payload, exchange), result.headers);
    return isStream(payload) ? firstChunk(payload, exchange.signal).then(() => result) : result;
  }

  function answerFailure(thrown: unknown): HttpResponse {
    const error = progress.bodyFailure ?? thrown;
    const author = { stage: progress.bodyFailure ? 'body' : progress.stage, name: route.label } as const;
    // Work that was handed `request.signal` has stopped as it was told to.
    if (exchange.hasClientLeft && (error as Partial<Error> | undefined)?.name === 'AbortError') return CLIENT_LEFT;
    if (!(error instanceof RefusalError)) return fail(exchange, author, error);
    return error.statusCode >= 500
      ? fail(exchange, author, error, error.refusal)
      : refuse(exchange, author, error.refusal);
  }

  try {
    const answer = needsInput(route) ? readInput(exchange, route, tools, progress).then(call) : call();
    return isThenable(answer) ? answer.then(undefined, answerFailure) : answer;
  } catch (error) {
    return answerFailure(error);
  }
}
