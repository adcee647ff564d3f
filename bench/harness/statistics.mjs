export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

/** Compares the medians of two series, and also each round's pair, which shows the noise. */
export function compare(ours, theirs, by = (a, b) => a / b) {
  return { value: by(median(ours), median(theirs)), rounds: ours.map((value, round) => by(value, theirs[round])) };
}
