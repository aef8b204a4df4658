import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { sqlType } from '../../engine/engine-types.js';
import { quoteString } from '../../engine/sql-text.js';
import type { PrimitiveType } from '../../format/types.js';

/**
 * DuckDB's casts round 1.5 to 2, drop the time from a date and read 01-02-03 as the year 1.
 * These keep the value or fail.
 */
export interface CheckedCast {
  /** Null where the value cannot be converted at all. */
  readonly value: string;
  /** What else must hold for `value` to be the same value. */
  readonly checks: readonly string[];
}

type Family = 'integer' | 'decimal' | 'floating' | 'instant' | 'time' | 'text' | 'bytes' | 'other';

function familyOf(type: DuckDBType): Family {
  const name = DuckDBTypeId[type.typeId];
  if (/INT(EGER)?$|^BOOLEAN$|^BIGNUM$/.test(name)) return 'integer';
  if (name === 'DECIMAL') return 'decimal';
  if (name === 'FLOAT' || name === 'DOUBLE') return 'floating';
  if (/^DATE$|^TIMESTAMP/.test(name)) return 'instant';
  if (name.startsWith('TIME')) return 'time';
  if (name === 'VARCHAR' || name === 'ENUM') return 'text';
  return name === 'BLOB' || name === 'UUID' ? 'bytes' : 'other';
}

const DATE = String.raw`[+-]?\d{4,}[-/]\d\d?[-/]\d\d?`;
const clock = (digits: number) => String.raw`\d\d?:\d\d(:\d\d(\.\d{0,${digits}}0*)?)?`;
const UTC = String.raw`( ?(Z|UTC|[+-]00(:?00)?))?`;
const SCIENTIFIC = String.raw`[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?`;

/** The spellings that DuckDB reads without loss or guesswork. */
const TEXT_FORMS: Partial<Record<PrimitiveType['kind'], string>> = {
  date: String.raw`${DATE}([ T]00:00(:00(\.0*)?)?${UTC})?`,
  time: clock(6),
  timestamp: `${DATE}([ T]${clock(6)}${UTC})?`,
  timestamp_ns: `${DATE}([ T]${clock(9)}${UTC})?`,
  timestamptz: String.raw`${DATE}([ T]${clock(6)}( ?[a-z+-].*)?)?`,
};

function textChecks(x: string, value: string, to: PrimitiveType): string[] {
  const matches = (form: string) =>
    `regexp_full_match(${x}, ${quoteString(String.raw`(?i)\s*(${form})\s*`)})`;
  if (to.kind === 'float' || to.kind === 'double') {
    const named = matches('[+-]?(nan|inf|infinity)');
    // An id must not be rounded. A large double that is printed without an exponent ends in zeros.
    const isKept = `CASE WHEN strlen(${x}) < 16 THEN true WHEN ${matches(String.raw`[+-]?\d{15,30}[1-9]`)}
      THEN TRY_CAST(${value} AS HUGEINT) = TRY_CAST(${x} AS HUGEINT) ELSE true END`;
    return [`CASE WHEN isfinite(${value}) THEN ${matches(SCIENTIFIC)} ELSE ${named} END`, isKept];
  }
  if (to.kind === 'int' || to.kind === 'long' || to.kind === 'decimal') {
    const scale = to.kind === 'decimal' ? to.scale : 0;
    const plain = matches(String.raw`[+-]?\d*(\.\d{0,${scale}}0*)?`);
    // Up to 15 digits, numbers that are equal as doubles are equal.
    const short = matches(String.raw`[+-]?[\d.]{1,16}e[+-]?\d\d?`);
    return [`(${plain} OR (${short} AND TRY_CAST(${x} AS DOUBLE) = ${value}::DOUBLE))`];
  }
  const form = TEXT_FORMS[to.kind];
  return form ? [matches(form)] : [];
}

function rangeChecks(value: string, to: PrimitiveType): string[] {
  if (to.kind === 'fixed') return [`octet_length(${value}) = ${to.length}`];
  if (to.kind === 'time') return [`${value} < TIME '24:00:00'`];
  return to.kind === 'date' || to.kind.startsWith('timestamp') ? [`isfinite(${value})`] : [];
}

function convert(x: string, from: DuckDBType, to: PrimitiveType): CheckedCast | undefined {
  const family = familyOf(from);
  const value = `TRY_CAST(${x} AS ${sqlType(to)})`;
  const plain = { value, checks: [] };
  const reversible = { value, checks: [`TRY_CAST(${value} AS ${from.toString()}) = ${x}`] };
  const numeric = family === 'integer' || family === 'decimal' || family === 'floating';
  if (to.kind === 'unknown') return undefined;
  if (to.kind === 'variant') return plain;
  if (to.kind === 'binary' || to.kind === 'fixed') {
    if (family === 'text') return { value: `encode(${x}::VARCHAR)`, checks: [] };
    return family === 'bytes' ? plain : undefined;
  }
  if (to.kind === 'string') {
    if (from.typeId === DuckDBTypeId.BLOB) return { value: `try(decode(${x}))`, checks: [] };
    return family === 'other' ? undefined : plain;
  }
  if (family === 'text') return { value, checks: textChecks(`${x}::VARCHAR`, value, to) };
  switch (to.kind) {
    case 'float':
    case 'double':
      // A fraction has no exact binary form, so the nearest is what its writer means.
      return family === 'integer' ? reversible : numeric ? plain : undefined;
    case 'boolean':
    case 'int':
    case 'long':
    case 'decimal':
      if (family === 'floating' && to.kind === 'decimal' && to.scale > 0) {
        // By arithmetic, 1.1 would become 1.100000000000000128.
        const spelled = `TRY_CAST(${x}::VARCHAR AS ${sqlType(to)})`;
        return {
          value: spelled,
          checks: [`TRY_CAST(${spelled}::VARCHAR AS ${from.toString()}) = ${x}`],
        };
      }
      return numeric ? reversible : undefined;
    case 'uuid':
      return family === 'bytes' ? plain : undefined;
    case 'time':
      return family === 'time' ? reversible : undefined;
    default:
      return family === 'instant' ? reversible : undefined;
  }
}

/** Undefined where no value but null fits. `value` is `x` itself where nothing needs doing. */
export function checkedCast(
  x: string,
  from: DuckDBType,
  to: PrimitiveType,
): CheckedCast | undefined {
  const spelling = (name: string) => name.replace(' WITH TIME ZONE', 'TZ').replaceAll(' ', '');
  const same = !from.alias && spelling(from.toString()) === spelling(sqlType(to));
  const cast = same && to.kind !== 'unknown' ? { value: x, checks: [] } : convert(x, from, to);
  return cast && { ...cast, checks: [...cast.checks, ...rangeChecks(cast.value, to)] };
}

/** True where `x` is a value that `cast` would not keep. */
export function isMisfitSql(x: string, cast: CheckedCast | undefined): string {
  const fits = cast ? [`${cast.value} IS NOT NULL`, ...cast.checks].join(' AND ') : 'false';
  return `${x} IS NOT NULL AND NOT coalesce(${fits}, false)`;
}
