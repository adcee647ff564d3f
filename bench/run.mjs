// npm run bench -- [--rounds 15] [--seconds 1] [--warmup 6] [--only gatehouse,floor] [--loads repeat,fresh] [--profile]
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { prove } from './auth/prove.mjs';
import { CONTENDERS } from './auth/roster.mjs';
import { judgeTargets } from './auth/targets.mjs';
import { LOADS, publicPem } from './auth/tokens.mjs';
import { choice, count } from './harness/flags.mjs';
import { pickCores, printMachine } from './harness/machine.mjs';
import { inThousands, printTable } from './harness/report.mjs';
import { interleave } from './harness/rounds.mjs';
import { startServer } from './harness/start-server.mjs';
import { CONNECTIONS, createLoad, saveRequests } from './harness/wrk.mjs';

const PROFILES = fileURLToPath(new URL('profiles', import.meta.url));

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '15' },
    seconds: { type: 'string', default: '1' },
    warmup: { type: 'string', default: '6' },
    only: { type: 'string' },
    loads: { type: 'string' },
    profile: { type: 'boolean' },
  },
});
const plan = { rounds: count(flags, 'rounds'), seconds: count(flags, 'seconds'), warmup: count(flags, 'warmup') };
const names = choice(flags, 'only', Object.keys(CONTENDERS));
const loadNames = choice(flags, 'loads', Object.keys(LOADS));
const cores = pickCores();

function startContender(name, load) {
  const { module = name, settings, nodeFlags = [] } = CONTENDERS[name];
  const profile = ['--cpu-prof', `--cpu-prof-dir=${PROFILES}`, `--cpu-prof-name=${name}-${load}.cpuprofile`];
  const url = new URL(`auth/contenders/${module}.mjs`, import.meta.url);
  return startServer(
    url,
    { publicPem, ...settings },
    { core: cores.server, nodeFlags: flags.profile ? [...nodeFlags, ...profile] : nodeFlags },
  );
}

/** Each load gets new processes, so that none inherits the caches or the compiled code of another. */
async function measure(load) {
  const { status, createTokens } = LOADS[load];
  const file = saveRequests((await createTokens()).map((token) => ({ path: '/me', token })));
  const servers = [];
  const loads = new Map();
  for (const name of names) {
    if (CONTENDERS[name].hasAuth === false && load !== 'repeat') continue;
    const server = await startContender(name, load);
    servers.push(server);
    await prove(CONTENDERS[name], server.origin);
    loads.set(name, createLoad({ name, server, file, status, core: cores.load }));
  }
  const rates = await interleave(load, loads, plan);
  await Promise.all(servers.map((server) => server.stop()));
  return rates;
}

printMachine([...new Set(names.flatMap((name) => CONTENDERS[name].packages))]);
console.log(
  `GET /me behind RS256. Servers on core ${cores.server}, wrk on core ${cores.load}, ${CONNECTIONS} connections.`,
);
console.log(`Warm-up: ${plan.warmup} s. Rounds: ${plan.rounds} of ${plan.seconds} s.\n`);

const ratesByLoad = new Map();
for (const load of loadNames) ratesByLoad.set(load, await measure(load));

printTable(
  'Thousands of requests a second: median (slowest to fastest round)',
  ['', ...loadNames],
  names.map((name) => [
    CONTENDERS[name].label,
    ...[...ratesByLoad.values()].map((rates) => (rates.has(name) ? inThousands(rates.get(name)) : '')),
  ]),
);
const targets = judgeTargets(ratesByLoad);
if (targets.length > 0) {
  const header = ['load', 'against', 'ratio', 'target', 'result'];
  printTable('hapi-gatehouse: ratio of medians (lowest to highest round)', header, targets);
}
if (flags.profile) console.log(`\nProfiles are in ${PROFILES}. Profiling slows the servers, so do not quote this run.`);
