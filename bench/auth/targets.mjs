import { verdict, withSpread } from '../harness/report.mjs';
import { compare, median } from '../harness/statistics.mjs';
import { CONTENDERS } from './roster.mjs';

/** The hapi peers as their manuals set them up, and with the parsed key that neither manual mentions. */
const HAPI_PEERS = [
  ['hapi-jwt', 'hapi-auth-jwt2'],
  ['hapi-jwt-parsed', 'hapi-auth-jwt2-parsed'],
];

/** Each is held against the fastest of its rivals. */
const TARGETS = [
  ...HAPI_PEERS.flatMap((rivals) => [
    { load: 'repeat', rivals, times: 5 },
    { load: 'fresh', rivals, times: 2.3 },
    { load: 'forged', rivals, times: 2.5 },
  ]),
  { load: 'repeat', rivals: ['hapi-no-auth'], times: 0.8 },
  { load: 'repeat', rivals: ['fastify-cache'], times: 1 },
  { load: 'fresh', rivals: ['fastify-cache'], times: 1 },
  { load: 'forged', rivals: ['fastify-cache'], times: 1 },
];

/** One server, measured twice, can differ by this much. */
const NOISE = 0.1;

/** One row for each target that this run measured. */
export function judgeTargets(ratesByLoad) {
  return TARGETS.flatMap(({ load, rivals, times }) => {
    const rates = ratesByLoad.get(load);
    const measured = rivals.filter((name) => rates?.has(name));
    if (measured.length === 0 || !rates.has('gatehouse')) return [];

    const [fastest] = measured.toSorted((a, b) => median(rates.get(b)) - median(rates.get(a)));
    const ratio = compare(rates.get('gatehouse'), rates.get(fastest));
    const caveat = measured.length < rivals.length ? ', against this peer alone' : '';
    const isTie = times === 1 && Math.abs(ratio.value - 1) < NOISE;
    const result = (isTie ? 'tie' : verdict(ratio.value >= times)) + caveat;
    return [[load, CONTENDERS[fastest].label, withSpread(ratio, 2), times.toFixed(1), result]];
  });
}
