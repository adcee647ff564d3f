import { formatRequest } from './client.mjs';

const NOTE = JSON.stringify({ title: 'A note' });

/** The kinds of request: each one's share in a hundred, its right status, and how to send it. */
export function createKinds({ send, sendRaw, abandon }, keys) {
  const goodToken = () => keys.current.regular().token;
  const goodRequest = (options) => formatRequest({ token: goodToken(), ...options });

  /** A 200 for somebody else would be the worst of wrong answers. */
  async function sendAs({ id, token }, options) {
    const answer = await send({ token, ...options });
    const isMistaken = answer.status === 200 && answer.body !== JSON.stringify({ id });
    return isMistaken ? { status: '200 for another caller' } : answer;
  }

  const kinds = [
    ['valid', 45, 200, () => sendAs(keys.current.regular())],
    ['valid, with a body', 8, 200, () => sendAs(keys.current.regular(), { path: '/notes', body: NOTE })],
    ['fresh', 20, 200, () => sendAs(keys.current.newcomer())],
    ['forged', 8, 401, () => sendAs(keys.impostor.newcomer())],
    ['forged, with an unknown key', 1, 401, () => sendAs(keys.unknown.regular())],
    ['signed by a dropped key', 3, 401, () => sendAs(keys.retired.regular())],
    ['expired', 2, 401, () => sendAs(keys.current.newcomer({ iat: 1, exp: 2 }))],
    ['no token', 2, 401, () => send({})],
    ['malformed token', 4, 401, () => send({ token: goodToken().slice(0, 1 + Math.random() * 300) })],
    ['malformed body', 2, 400, () => send({ path: '/notes', token: goodToken(), body: NOTE.slice(0, -1) })],
    ['malformed path', 1, 400, () => send({ path: '/me\\x', token: goodToken() })],
    ['malformed HTTP', 1, 400, () => sendRaw(goodRequest().replace('host:', 'no colon'))],
    ['abandoned in the headers', 1, 'none', () => abandon(goodRequest().slice(0, 100))],
    [
      'abandoned in the body',
      1,
      'none',
      () => abandon(goodRequest({ path: '/notes', body: NOTE }).slice(0, -NOTE.length / 2)),
    ],
    ['abandoned in the handler', 1, 'none', () => abandon(goodRequest({ path: '/wait' }))],
  ];
  return kinds.map(([name, share, status, run]) => ({ name, share, status, run, sent: 0, wrong: new Map() }));
}

/** Sends `total` requests, drawn from `kinds` by their shares, and tallies the answers on each kind. */
export async function sendTraffic(kinds, total, concurrency = 32) {
  const deck = kinds.flatMap((kind) => Array(kind.share).fill(kind));
  let left = total;

  async function work() {
    while (left-- > 0) {
      const kind = deck[Math.floor(Math.random() * deck.length)];
      const { status } = await kind.run();
      kind.sent++;
      if (status !== kind.status) kind.wrong.set(status, (kind.wrong.get(status) ?? 0) + 1);
    }
  }
  await Promise.all(Array.from({ length: concurrency }, work));
}
