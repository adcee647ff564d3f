import { Agent, request } from 'node:http';
import { connect } from 'node:net';

const HOST = '127.0.0.1';
const TIMEOUT_MS = 30_000;
/** Usually long enough for the server to have started on the request. */
const LINGER_MS = 10;

/** Each call gives `{ status, body? }`. In place of a status there may be `none`, or a socket error. */
export function createClient(port) {
  const agent = new Agent({ keepAlive: true, scheduling: 'fifo', timeout: TIMEOUT_MS });

  function send({ path = '/me', token, body }) {
    const headers = {};
    if (token !== undefined) headers.authorization = `Bearer ${token}`;
    if (body !== undefined) headers['content-type'] = 'application/json';
    return new Promise((resolve) => {
      const fail = (error) => resolve({ status: error.message });
      const method = body === undefined ? 'GET' : 'POST';
      const outgoing = request({ host: HOST, port, agent, method, path, headers, timeout: TIMEOUT_MS }, (response) => {
        let text = '';
        response.setEncoding('utf8').on('data', (chunk) => (text += chunk));
        response.on('error', fail).on('end', () => resolve({ status: response.statusCode, body: text }));
      });
      outgoing
        .on('error', fail)
        .on('timeout', () => outgoing.destroy(new Error('timed out')))
        .end(body);
    });
  }

  /** Writes `text` on a new connection, and hangs up at the first answer or after `waitMs`. */
  function sendRaw(text, waitMs = TIMEOUT_MS) {
    return new Promise((resolve) => {
      let timer;
      const socket = connect(port, HOST, () => socket.write(text, () => (timer = setTimeout(leave, waitMs, 'none'))));
      function leave(status) {
        clearTimeout(timer);
        // Clients vanish both ways: with a reset, and with an orderly close.
        if (status === 'none' && Math.random() < 0.5) socket.resetAndDestroy();
        else socket.destroy();
        resolve({ status });
      }
      socket.once('data', (chunk) => leave(Number(chunk.toString('latin1').split(' ')[1])));
      socket.on('error', (error) => leave(error.message)).on('end', () => leave('closed by the server'));
    });
  }

  return { send, sendRaw, abandon: (text) => sendRaw(text, LINGER_MS), hangUp: () => agent.destroy() };
}
