import type { Readable } from 'node:stream';
import { describeValue } from '../options';

const EVENTS = ['readable', 'end', 'error', 'close'];

/** Node sends no header before the first chunk anyway, so a stream that fails by then can still get its 500. */
export async function firstChunk(stream: Readable, clientLeft: AbortSignal): Promise<void> {
  const isOpen = !stream.destroyed;
  if (isOpen && !clientLeft.aborted) await nextEvent(stream, clientLeft);
  if (clientLeft.aborted) return void stream.destroy();
  if (isOpen && stream.readableEnded) return;
  if (stream.destroyed) throw stream.errored ?? new Error('The body stream was closed before it could be sent.');
  if (!stream.readableObjectMode || stream.readableLength === 0) return;

  const chunk: unknown = stream.read();
  if (typeof chunk === 'string' || ArrayBuffer.isView(chunk)) return stream.unshift(chunk);
  stream.destroy();
  throw new TypeError(`Each chunk of a body stream must be a string or bytes, but got ${describeValue(chunk)}.`);
}

function nextEvent(stream: Readable, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    function settle(): void {
      for (const event of EVENTS) stream.off(event, settle);
      signal.removeEventListener('abort', settle);
      resolve();
    }
    for (const event of EVENTS) stream.on(event, settle);
    signal.addEventListener('abort', settle);
  });
}
