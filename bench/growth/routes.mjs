import { inThousands, printTable, verdict, withSpread } from '../harness/report.mjs';
import { compare } from '../harness/statistics.mjs';
import { SHAPES } from './shapes.mjs';
import { measureThroughput } from './throughput.mjs';

const SIZES = [10, 10_000];
const LEAST_RATIO = 0.9;

const nameOf = (shape, routes) => `${routes} ${shape} routes`;

export async function reportRoutes(plan, cores) {
  const shapes = Object.keys(SHAPES);
  const variants = shapes.flatMap((shape) => SIZES.map((routes) => [nameOf(shape, routes), { shape, routes }]));
  const rates = await measureThroughput('routes', new Map(variants), plan, cores);

  printTable(
    'Thousands of requests a second: median (slowest to fastest round)',
    ['paths', ...SIZES.map((routes) => `${routes} routes`), 'ratio', `${LEAST_RATIO} or more`],
    shapes.map((shape) => {
      const [few, many] = SIZES.map((routes) => rates.get(nameOf(shape, routes)));
      const ratio = compare(many, few);
      return [shape, inThousands(few), inThousands(many), withSpread(ratio, 2), verdict(ratio.value >= LEAST_RATIO)];
    }),
  );
}
