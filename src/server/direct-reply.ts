import { AsyncResource } from 'node:async_hooks';
import type { ServerResponse } from 'node:http';
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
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
  response.writeHead(statusCode, headers);
  // Bytes are the handler's own, and it may use them again before a held reply is out.
  if (typeof payload === 'string') endInBatch(response, payload);
  else response.end(payload);
  return true;
}

const BATCH_MS = 1;
/** Kept from the start, so that a test's fake timers cannot hold a reply for good. */
const atEndOfTurn = setImmediate;
const held: (() => void)[] = [];
/** When a reply last went out in this turn of the event loop. */
let sentAt: number | undefined;

/**
 * Waking a local client or proxy costs more than the write, so replies that follow each other closely go out together.
 * The first of a turn never waits, nor does one that comes late.
 */
function endInBatch(response: ServerResponse, text: string): void {
  const now = performance.now();
  if (sentAt !== undefined && now - sentAt < BATCH_MS) {
    // What listens to the response must not run in the async context of another request.
    const context = new AsyncResource('HeldReply');
    held.push(() => context.runInAsyncScope(() => response.end(text)));
    return;
  }
  if (sentAt === undefined) atEndOfTurn(endTurn);
  sendHeld();
  response.end(text);
  sentAt = performance.now();
}

function endTurn(): void {
  sentAt = undefined;
  sendHeld();
}

function sendHeld(): void {
  for (const send of held.splice(0)) send();
}
