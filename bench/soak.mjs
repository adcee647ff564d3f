// npm run soak -- [--requests 1000000] [--max-minutes 10]
import { parseArgs } from 'node:util';
import { count } from './harness/flags.mjs';
import { CACHE_SIZE } from './harness/jwt.mjs';
import { printMachine } from './harness/machine.mjs';
import { printTable } from './harness/report.mjs';
import { startServer } from './harness/start-server.mjs';
import { createClient } from './soak/client.mjs';
import { startIssuer } from './soak/issuer.mjs';
import { createKinds, sendTraffic } from './soak/traffic.mjs';

/** Each has one key rotation and ends with a look at the heap. The first look is the baseline. */
const LEGS = 10;
const GREATEST_GROWTH = 0.1;

const { values: flags } = parseArgs({
  options: { requests: { type: 'string', default: '1000000' }, 'max-minutes': { type: 'string', default: '10' } },
});
const requestsPerLeg = Math.ceil(count(flags, 'requests') / LEGS);
const maxMinutes = count(flags, 'max-minutes');

printMachine(['@hapi/hapi', 'jsonwebtoken', 'lru-cache']);
const { jwksUri, keys, rotate } = await startIssuer();
const server = await startServer(
  new URL('soak/server.mjs', import.meta.url),
  { jwksUri },
  { nodeFlags: ['--expose-gc'] },
);
const client = createClient(server.port);
const kinds = createKinds(client, keys);

function finish(failures) {
  printTable(
    `Requests, over ${keys.rotations} key rotations`,
    ['kind', 'expected', 'sent', 'wrong'],
    kinds.map(({ name, status, sent, wrong }) => {
      const mistakes = [...wrong].map(([found, times]) => `${times} × ${found}`);
      return [name, `${status}`, `${sent}`, mistakes.join(', ') || '0'];
    }),
  );
  console.log(failures.length > 0 ? `\nFAILED: ${failures.join('; ')}.` : '\nPassed.');
  process.exit(failures.length > 0 ? 1 : 0);
}

server.exited.then(([code, signal]) => finish([`the server ended with ${signal ?? code}`]));
setTimeout(() => {
  // A server stuck in a loop would not notice that this process has gone.
  process.kill(server.pid, 'SIGKILL');
  finish([`not finished within ${maxMinutes} min`]);
}, maxMinutes * 60_000);

const megabytes = (bytes) => `${(bytes / 2 ** 20).toFixed(1)} MiB`;

console.log('\nFilling the token cache.');
await sendTraffic([kinds.find(({ name }) => name === 'fresh')], CACHE_SIZE * 1.2);

const looks = [];
for (let leg = 1; leg <= LEGS; leg++) {
  await Promise.all([sendTraffic(kinds, requestsPerLeg), rotate()]);
  client.hangUp();
  const look = await server.call('inspect');
  looks.push(look);
  const memory = `heap ${megabytes(look.heapUsed)}, resident ${megabytes(look.rss)}`;
  console.log(`${leg * requestsPerLeg} requests, ${process.uptime().toFixed(0)} s: ${memory}`);
}

const last = looks.at(-1);
const growth = last.heapUsed / looks[0].heapUsed - 1;
console.log(`\nHeap after collection, against the first look: ${growth > 0 ? '+' : ''}${(growth * 100).toFixed(1)}%`);
console.log(`Unhandled rejections: ${last.unhandledRejections}. Errors logged: ${last.errorLogs}.`);
console.log(`Handlers told that their client had left: ${last.abortedHandlers}.`);

finish(
  [
    kinds.some(({ wrong }) => wrong.size > 0) && 'wrong answers',
    growth > GREATEST_GROWTH && `the heap grew by more than ${GREATEST_GROWTH * 100}%`,
    last.unhandledRejections > 0 && 'unhandled rejections',
    last.errorLogs > 0 && 'errors in the log',
    last.abortedHandlers === 0 && 'no handler was told that its client had left',
    last.waitingHandlers > 0 && `${last.waitingHandlers} handlers never learnt that their client had left`,
    last.connections > 0 && `${last.connections} connections stayed open`,
  ].filter(Boolean),
);
