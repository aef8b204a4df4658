import type { ColumnMetrics } from './content-file.js';
import type { PartitionSummary } from './manifest-list.js';
import { metricOf } from './metric.js';
import type { Leaf } from './predicate.js';
import { columnsById, type Schema } from './schema.js';
import { isFloating, type PrimitiveType, type Type } from './types.js';
import { decodeValue } from './value-bytes.js';
import { compareValues, type Value } from './values.js';

/** What some rows may hold in one column. Each flag is false only when that is certain. */
export interface ValueRange {
  readonly mayHaveNull: boolean;
  readonly mayHaveNan: boolean;
  /** Anything but null and NaN. */
  readonly mayHaveValue: boolean;
  readonly lower?: Value;
  readonly upper?: Value;
}

const compare = (a: Value, b: Value) => (a === b ? 0 : compareValues(a, b));

export function leafMayMatch(leaf: Leaf, range: ValueRange): boolean {
  if (!('value' in leaf)) {
    return leaf.op === 'is-null' ? range.mayHaveNull : range.mayHaveValue || range.mayHaveNan;
  }
  if (Number.isNaN(leaf.value)) return true;
  if (range.mayHaveNan && (leaf.op.startsWith('gt') || leaf.op === 'not-eq')) return true;
  if (!range.mayHaveValue) return false;
  const low = range.lower === undefined ? -1 : compare(range.lower, leaf.value);
  const high = range.upper === undefined ? 1 : compare(range.upper, leaf.value);
  switch (leaf.op) {
    case 'eq':
      return low <= 0 && high >= 0;
    case 'not-eq':
      return low !== 0 || high !== 0;
    case 'lt':
      return low < 0;
    case 'lt-eq':
      return low <= 0;
    case 'gt':
      return high > 0;
    case 'gt-eq':
      return high >= 0;
  }
}

function boundsOf(type: PrimitiveType, lowerBytes?: Uint8Array, upperBytes?: Uint8Array) {
  // Iceberg Java orders UUIDs as signed halves and Parquet as bytes, so their bounds say nothing.
  if (type.kind === 'uuid') return {};
  const lower = lowerBytes && decodeValue(type, lowerBytes);
  const upper = upperBytes && decodeValue(type, upperBytes);
  // Old writers let a NaN into the bounds, and then neither one holds.
  if (Number.isNaN(lower) || Number.isNaN(upper)) return {};
  const inverted = lower !== undefined && upper !== undefined && compare(lower, upper) > 0;
  return inverted ? {} : { lower, upper };
}

/** Whether `decodeValue` gives a bound of the first type as the same value of the second. */
function keepsBounds(from: Type, to: PrimitiveType): boolean {
  if (from.kind === 'decimal' && to.kind === 'decimal') return from.scale === to.scale;
  const change = `${from.kind} ${to.kind}`;
  return from.kind === to.kind || /^(int long|float double|date timestamp(_ns)?)$/.test(change);
}

/** Whether a file written with one of `schemas` may have bounds that `type` would misread. */
export function hadOtherType(schemas: readonly Schema[], fieldId: number, type: PrimitiveType) {
  return schemas.some((schema) => {
    const then = columnsById(schema).get(fieldId)?.field.type;
    return then !== undefined && !keepsBounds(then, type);
  });
}

/** Some writers give -1 for a count that they do not know. */
function countsOf(file: ColumnMetrics, fieldId: number, type: PrimitiveType) {
  const values = metricOf(file.valueCounts, fieldId);
  const nulls = metricOf(file.nullCounts, fieldId);
  const nans = isFloating(type) ? metricOf(file.nanCounts, fieldId) : 0;
  const sound = [values, nulls, nans].every((count) => count === undefined || count >= 0);
  return sound ? { values, nulls, nans } : { nans: isFloating(type) ? undefined : 0 };
}

export function columnRange(
  file: ColumnMetrics & { readonly recordCount?: number },
  fieldId: number,
  type: PrimitiveType,
): ValueRange {
  const { values, nulls, nans } = countsOf(file, fieldId, type);
  // Some writers count only the values that are not null, so a sum must account for every row.
  const counted = values !== undefined && values > 0 && values === (file.recordCount ?? values);
  const lowerBytes = metricOf(file.lowerBounds, fieldId);
  const empty = counted && !lowerBytes && (nulls ?? 0) + (nans ?? 0) === values;
  const { lower, upper } = boundsOf(type, lowerBytes, metricOf(file.upperBounds, fieldId));
  const mayHaveNan = nans !== 0 && !(empty && nulls === values);
  return { mayHaveNull: nulls !== 0, mayHaveNan, mayHaveValue: !empty, lower, upper };
}

/** Whether one value may lie in both ranges, where null equals null and NaN equals NaN. */
export function rangesMayMeet(a: ValueRange, b: ValueRange): boolean {
  if ((a.mayHaveNull && b.mayHaveNull) || (a.mayHaveNan && b.mayHaveNan)) return true;
  const below = ({ upper }: ValueRange, { lower }: ValueRange) =>
    upper !== undefined && lower !== undefined && compare(upper, lower) < 0;
  return a.mayHaveValue && b.mayHaveValue && !below(a, b) && !below(b, a);
}

export function summaryRange(summary: PartitionSummary, type: PrimitiveType): ValueRange {
  const mayHaveNan = isFloating(type) && summary.containsNan !== false;
  return {
    mayHaveNull: summary.containsNull,
    mayHaveNan,
    // The spec reads missing bounds as "only nulls", but some writers just leave them out.
    mayHaveValue: true,
    ...boundsOf(type, summary.lowerBound, summary.upperBound),
  };
}

export function pointRange(value: Value | null): ValueRange {
  const mayHaveNan = Number.isNaN(value);
  if (value === null || mayHaveNan) {
    return { mayHaveNull: value === null, mayHaveNan, mayHaveValue: false };
  }
  return { mayHaveNull: false, mayHaveNan, mayHaveValue: true, lower: value, upper: value };
}
