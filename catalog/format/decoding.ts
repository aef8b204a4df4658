import { FirnError, problemOf } from '../../config/errors.js';

/** A decoder's failure as damage to the named file, unless it has a code of its own. */
export function unreadable(what: string, location: string, cause: unknown): FirnError {
  const code = cause instanceof FirnError ? cause.code : 'CORRUPT_FILE';
  return new FirnError(code, `Cannot read ${what} ${location}: ${problemOf(cause)}`, { cause });
}

/** Runs a format decoder, and reports its failure as damage to the named file. */
export function decoding<T>(what: string, location: string, decode: () => T): T {
  try {
    return decode();
  } catch (cause) {
    throw unreadable(what, location, cause);
  }
}
