import { inThousands, printTable, verdict, withSpread } from '../harness/report.mjs';
import { compare, median } from '../harness/statistics.mjs';
import { SHAPES } from './shapes.mjs';
import { measureThroughput } from './throughput.mjs';

const FEW = 10;
const MANY = 10_000;
const LEAST_RATIO = 0.9;

const nameOf = ({ shape, routes, visited }) => `${visited} of ${routes} ${shape} routes`;
const baselineOf = (shape) => ({ shape, routes: FEW, visited: FEW });

/**
 * Only the table grows when the same number of routes is visited. Visiting all adds misses in the processor's cache.
 * The baseline runs between the two, so that it is the neighbour in time of both.
 */
const variantsOf = (shape) => [
  { shape, routes: MANY, visited: FEW },
  baselineOf(shape),
  { shape, routes: MANY, visited: MANY },
];

export async function reportRoutes(plan, cores) {
  const variants = Object.keys(SHAPES).flatMap(variantsOf);
  const grown = variants.filter(({ routes }) => routes === MANY);
  const byName = new Map(variants.map((settings) => [nameOf(settings), settings]));
  const rates = await measureThroughput('routes', byName, plan, cores);

  printTable(
    'Thousands of requests a second: median (slowest to fastest round)',
    ['paths', 'requests go to', `${FEW} routes`, `${MANY} routes`, 'ratio', `${LEAST_RATIO} or more`],
    grown.map((settings) => {
      const [few, many] = [baselineOf(settings.shape), settings].map((variant) => rates.get(nameOf(variant)));
      // The machine drifts by more than the difference, so each round is held against its neighbour in time.
      const { rounds } = compare(many, few);
      const ratio = { value: median(rounds), rounds };
      return [
        settings.shape,
        settings.visited === MANY ? 'all routes' : `${FEW} routes`,
        inThousands(few),
        inThousands(many),
        withSpread(ratio, 2),
        verdict(ratio.value >= LEAST_RATIO),
      ];
    }),
  );
}
