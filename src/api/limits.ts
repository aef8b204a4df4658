import { LRUCache } from 'lru-cache';
import { MAX_NESTING, nestsTooDeep } from '../../catalog/format/json-nesting.js';
import { FirnError } from '../../config/errors.js';

/** Looks at JSON text before it is parsed. */
export function requireShallow(json: string): void {
  if (nestsTooDeep(json))
    throw new FirnError(
      'LIMIT_EXCEEDED',
      `The request nests deeper than the limit of ${MAX_NESTING} levels`,
    );
}

/** Returns a function that counts one request of a caller, and throws past the rate. */
export function rateLimit(perSecond: number) {
  const counts = new LRUCache<string, { second: number; count: number }>({ max: 10_000 });
  return (caller: string): void => {
    const second = Math.floor(Date.now() / 1000);
    const last = counts.get(caller);
    if (last?.second !== second) counts.set(caller, { second, count: 1 });
    else if (++last.count > perSecond)
      throw new FirnError(
        'TOO_MANY_REQUESTS',
        `${caller} is past maxRequestRate, ${perSecond} requests a second`,
      );
  };
}
