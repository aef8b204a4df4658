import { FirnError, problemOf } from '../../config/errors.js';

/** Runs a format decoder, and reports its failure as damage to the named file. */
export function decoding<T>(what: string, location: string, decode: () => T): T {
  try {
    return decode();
  } catch (cause) {
    const code = cause instanceof FirnError ? cause.code : 'CORRUPT_FILE';
    throw new FirnError(code, `Cannot read ${what} ${location}: ${problemOf(cause)}`, { cause });
  }
}
