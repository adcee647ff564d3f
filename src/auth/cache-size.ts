import { wholeNumber } from '../options';

/** lru-cache sets aside room for all its entries at once. */
export const cacheSizeRule = wholeNumber(1, 10_000_000);
