import { LRUCache } from 'lru-cache';
import type { JwtAuthOptions } from './jwt-options';

const DEFAULT_MAX = 10_000;
const DEFAULT_MAX_BYTES = 32 * 1024 * 1024;
/** Enough of the signature to tell tokens apart, and far quicker to hash than a whole token. */
const KEY_LENGTH = 24;

/** Tokens whose signature has been checked. Several issuers share one cache, and their limits add up. */
export class TokenCache<Entry extends { readonly token: string }> {
  readonly #entries: LRUCache<string, Entry> | undefined;

  constructor(issuers: readonly JwtAuthOptions[]) {
    let max = 0;
    let maxSize = 0;
    for (const { cache = {} } of issuers) {
      if (cache === false) continue;
      max += cache.max ?? DEFAULT_MAX;
      maxSize += cache.maxBytes ?? DEFAULT_MAX_BYTES;
    }
    // An estimate: the token, its parsed claims, and the objects around them.
    this.#entries =
      max > 0 ? new LRUCache({ max, maxSize, sizeCalculation: ({ token }) => token.length * 3 + 512 }) : undefined;
  }

  get(token: string): Entry | undefined {
    const entry = this.#entries?.get(token.slice(-KEY_LENGTH));
    return entry?.token === token ? entry : undefined;
  }

  add(entry: Entry): void {
    this.#entries?.set(entry.token.slice(-KEY_LENGTH), entry);
  }
}
