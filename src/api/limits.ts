import { LRUCache } from 'lru-cache';
import { FirnError } from '../../config/errors.js';

/** Parsers and the code after them recurse. A schema of 100 nested structs needs about 300. */
const MAX_NESTING = 512;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN = 0x7b;
const CLOSE = 0x7d;

/** Looks at JSON text before it is parsed. */
export function requireShallow(json: string): void {
  for (let [at, depth, isInText] = [0, 0, false]; at < json.length; at++) {
    const code = json.charCodeAt(at);
    // A square bracket differs from the curly one in a single bit.
    const bracket = isInText ? 0 : code | 0x20;
    if (code === BACKSLASH) at++;
    else if (code === QUOTE) isInText = !isInText;
    else if (bracket === CLOSE) depth--;
    else if (bracket === OPEN && ++depth > MAX_NESTING)
      throw new FirnError(
        'LIMIT_EXCEEDED',
        `The request nests deeper than the limit of ${MAX_NESTING} levels`,
      );
  }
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
