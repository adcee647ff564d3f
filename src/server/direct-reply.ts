import type { ServerResponse } from 'node:http';
import type { FinalResponse } from '../lifecycle';

/** From this size on, hapi compresses. */
export const COMPRESS_FROM_BYTES = 1024;

/**
 * Writes a small, complete reply straight to Node's response, which spares it hapi's marshalling.
 * Declines any to which hapi would add something: streams, files, compression, conditional and bodiless replies.
 */
export function writeDirectly(response: ServerResponse, { statusCode, headers, payload = '' }: FinalResponse): boolean {
  if (typeof payload !== 'string' && !Buffer.isBuffer(payload)) return false;
  if (statusCode === 204 || statusCode === 304) return false;
  if (headers.etag !== undefined || headers['last-modified'] !== undefined) return false;
  const length = Buffer.byteLength(payload);
  if (length >= COMPRESS_FROM_BYTES) return false;

  headers['content-length'] = String(length);
  response.writeHead(statusCode, headers).end(payload);
  return true;
}
