import { type ErrorCode, ERRORS, FirnError, problemOf } from '../../config/errors.js';
import { quoteString } from './sql-text.js';

/** SQL that fails the statement with a coded error. `problemSql` is an expression giving text. */
export function raiseSql(code: ErrorCode, problemSql: string): string {
  return `error(${quoteString(`[${code}] `)} || ${problemSql})`;
}

const CODES_BY_PREFIX: readonly [RegExp, ErrorCode][] = [
  [/^(Parser|Binder|Catalog|Syntax|Not implemented) Error/, 'INVALID_SQL'],
  [/^Permission Error/, 'SQL_NOT_ALLOWED'],
  [/^Out of Memory Error/, 'LIMIT_EXCEEDED'],
  [/^IO Error/, 'STORAGE_FAILED'],
];

export function fromEngineError(cause: unknown): FirnError {
  if (cause instanceof FirnError) return cause;
  // The SQL that DuckDB quotes is Firn's rewrite, and the settings it suggests are not the user's.
  const noise = /^Failed to [a-z ]+: |\n+(LINE \d+|Possible solutions):[^]*$/g;
  const message = problemOf(cause).replace(noise, '');
  const [, raised = '', problem = ''] =
    /^Invalid Input Error: \[(\w+)\] ([^]*)/.exec(message) ?? [];
  if (Object.hasOwn(ERRORS, raised)) return new FirnError(raised as ErrorCode, problem, { cause });
  const code = CODES_BY_PREFIX.find(([prefix]) => prefix.test(message))?.[1] ?? 'QUERY_FAILED';
  return new FirnError(code, message, { cause });
}
