import { describeValue } from './describe-value';
import { nearest } from './nearest';
import { isRecord, type Rule, type Rules } from './rules';

/** Throws a `TypeError` that names the first unknown, missing or mistyped option. */
export function checkOptions(owner: string, options: unknown, rules: Rules, prefix = ''): void {
  if (!isRecord(options)) {
    throw new TypeError(`${owner}: the options must be an object, but got ${describeValue(options)}.`);
  }
  for (const key in options) {
    if (!Object.hasOwn(rules, key)) throw unknownOption(owner, prefix, key, rules);
  }
  for (const key in rules) {
    const { test, expected, presence, nested } = rules[key]!;
    const value = options[key];
    const missed = value === undefined && (presence === 'required' || (presence === 'defined' && key in options));
    if (missed || (value !== undefined && !test(value))) {
      throw new TypeError(`${owner}: option "${prefix}${key}" must be ${expected}, but got ${describeValue(value)}.`);
    }
    if (nested && isRecord(value)) checkOptions(owner, value, nested, `${prefix}${key}.`);
  }
}

/** The same check for one positional argument. */
export function checkArgument(owner: string, name: string, value: unknown, { test, expected }: Rule): void {
  if (!test(value)) throw new TypeError(`${owner}: ${name} must be ${expected}, but got ${describeValue(value)}.`);
}

function unknownOption(owner: string, prefix: string, key: string, rules: Rules): TypeError {
  const known = Object.keys(rules);
  const parent = known.find((name) => Object.hasOwn(rules[name]!.nested ?? {}, key));
  const meant = parent ? `${parent}.${key}` : nearest(key, known);
  const advice = meant ? `Did you mean "${prefix}${meant}"? The options are: ${known.join(', ')}.` : 'It takes none.';
  return new TypeError(`${owner}: unknown option "${prefix}${key}". ${advice}`);
}
