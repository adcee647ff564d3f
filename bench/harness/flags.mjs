/** Reads a flag as a whole number above zero. */
export function count(flags, name) {
  const value = Number(flags[name]);
  if (!Number.isSafeInteger(value) || value < 1) throw new TypeError(`--${name} must be a whole number above 0.`);
  return value;
}

/** Reads a flag as a comma-separated choice among `known`. Without the flag, all are chosen. */
export function choice(flags, name, known) {
  const chosen = flags[name]?.split(',') ?? known;
  const unknown = chosen.find((item) => !known.includes(item));
  if (unknown !== undefined) throw new TypeError(`--${name} has no "${unknown}". Choose from ${known.join(', ')}.`);
  return known.filter((item) => chosen.includes(item));
}
