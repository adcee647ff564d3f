import { types } from 'node:util';
import { Boom } from '@hapi/boom';
import { checkArgument, checkOptions, is, isRecord, required, rule } from '../options';

/** A message for the client, with details that a program can read. */
export interface ResponseError {
  readonly message: string;
  readonly attributes?: Readonly<Record<string, unknown>>;
}

/** The body of an error response. Of an `Error`, only the message is sent. */
export type ErrorBody = string | Error | ResponseError;

/** What `createResponseError` puts under `attributes`. */
export interface ResponseErrorDetails {
  data?: unknown;
  errorCode?: string | number;
  docLink?: string;
}

const DETAILS = {
  data: is.anything,
  errorCode: rule('a string or a number', (value) => typeof value === 'string' || typeof value === 'number'),
  docLink: is.text,
};
const RESPONSE_ERROR = { message: required(is.string), attributes: is.data };

export const errorBodyRule = rule(
  'a string, an Error or { message, attributes }',
  (value) => typeof value === 'string' || isRecord(value),
);

/**
 * Makes an error body with details.
 * @example response.conflict({ body: createResponseError('Already there', { errorCode: 'duplicate' }) })
 */
export function createResponseError(error: string | Error, details: ResponseErrorDetails = {}): ResponseError {
  checkArgument('createResponseError', 'the error', error, errorBodyRule);
  checkOptions('createResponseError', details, DETAILS);
  const message = typeof error === 'string' ? error : error.message;
  const given = Object.entries(details).filter(([, value]) => value !== undefined);
  return given.length > 0 ? { message, attributes: Object.fromEntries(given) } : { message };
}

export function isError(value: unknown): value is Error {
  // Jest runs tests in a realm of their own, where Node's errors fail `instanceof`.
  return value instanceof Error || types.isNativeError(value);
}

/** The one error format on the wire, which is Boom's. */
export function errorPayload(owner: string, statusCode: number, body: ErrorBody | undefined): object {
  const error = reasonPhrase(statusCode);
  if (body === undefined || typeof body === 'string') return { statusCode, error, message: body || error };
  if (isError(body)) return { statusCode, error, message: body.message || error };
  checkOptions(owner, body, RESPONSE_ERROR, 'body.');
  const payload = { statusCode, error, message: body.message || error };
  return body.attributes ? { ...payload, attributes: body.attributes } : payload;
}

const phrases = new Map<number, string>();

/** Asks Boom once for each status, since every Boom captures two stacks. */
function reasonPhrase(statusCode: number): string {
  let phrase = phrases.get(statusCode);
  if (phrase === undefined) {
    phrase = new Boom(undefined, { statusCode }).output.payload.error;
    phrases.set(statusCode, phrase);
  }
  return phrase;
}
