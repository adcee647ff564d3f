import { connect } from 'node:net';

/** Sends bytes as they are, which an HTTP client would tidy up first, and reads until the server closes. */
export function sendRaw(port: number, bytes: string | Buffer) {
  return new Promise<{ status: number; head: string; body: string }>((resolve, reject) => {
    const chunks: Buffer[] = [];
    const socket = connect(port, '127.0.0.1');
    socket.write(typeof bytes === 'string' ? Buffer.from(bytes, 'latin1') : bytes);
    socket.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
    socket.on('end', () => {
      socket.destroy();
      const [head, ...rest] = Buffer.concat(chunks).toString().split('\r\n\r\n');
      resolve({ status: Number(head.split(' ')[1]), head, body: rest.join('\r\n\r\n') });
    });
  });
}

/** One request without a body, with its target and headers exactly as given. */
export function rawRequest(port: number, target: string, { method = 'GET', headers = {} } = {}) {
  const lines = Object.entries({ host: 'localhost', connection: 'close', ...headers }).map((pair) => pair.join(': '));
  return sendRaw(port, [`${method} ${target} HTTP/1.1`, ...lines, '', ''].join('\r\n'));
}
