import type { ColumnMetrics, FileOutline } from './content-file.js';
import type { ManifestFile, PartitionSummary } from './manifest-list.js';
import { metricOf } from './metric.js';
import { projectPredicate } from './partition-predicate.js';
import { ALWAYS, type Leaf, mapLeaves, type Predicate } from './predicate.js';
import {
  columnInAnySchema,
  partitionTypes,
  specById,
  type TableMetadata,
} from './table-metadata.js';
import { isFloating, isPrimitive, type PrimitiveType } from './types.js';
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

function leafMayMatch(leaf: Leaf, range: ValueRange): boolean {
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

function mayMatch(predicate: Predicate, rangeOf: (id: number) => ValueRange | undefined): boolean {
  if ('children' in predicate) {
    const test = (child: Predicate) => mayMatch(child, rangeOf);
    return predicate.op === 'and' ? predicate.children.every(test) : predicate.children.some(test);
  }
  const range = rangeOf(predicate.fieldId);
  return range === undefined || leafMayMatch(predicate, range);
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

export function columnRange(file: ColumnMetrics, fieldId: number, type: PrimitiveType): ValueRange {
  const values = metricOf(file.valueCounts, fieldId);
  const nulls = metricOf(file.nullCounts, fieldId);
  const nans = isFloating(type) ? metricOf(file.nanCounts, fieldId) : 0;
  const counted = values !== undefined && values > 0;
  const allNull = counted && nulls === values;
  // Some writers count only the values that are not null, so a sum is trusted only without bounds.
  const lowerBytes = metricOf(file.lowerBounds, fieldId);
  const empty = counted && !lowerBytes && (nulls ?? 0) + (nans ?? 0) === values;
  const { lower, upper } = boundsOf(type, lowerBytes, metricOf(file.upperBounds, fieldId));
  const mayHaveNan = nans !== 0 && !(allNull && empty);
  return { mayHaveNull: nulls !== 0, mayHaveNan, mayHaveValue: !empty, lower, upper };
}

function summaryRange(summary: PartitionSummary, type: PrimitiveType): ValueRange {
  const mayHaveNan = isFloating(type) && summary.containsNan !== false;
  return {
    mayHaveNull: summary.containsNull,
    mayHaveNan,
    // The spec reads missing bounds as "only nulls", but some writers just leave them out.
    mayHaveValue: true,
    ...boundsOf(type, summary.lowerBound, summary.upperBound),
  };
}

function pointRange(value: Value | null): ValueRange {
  const mayHaveNan = Number.isNaN(value);
  if (value === null || mayHaveNan) {
    return { mayHaveNull: value === null, mayHaveNan, mayHaveValue: false };
  }
  return { mayHaveNull: false, mayHaveNan, mayHaveValue: true, lower: value, upper: value };
}

/** For rows that have one value in each of some columns. Undefined stands for any other column. */
export function valuesMayMatch(
  filter: Predicate,
  valueOf: (id: number) => Value | null | undefined,
) {
  return mayMatch(filter, (fieldId) => {
    const value = valueOf(fieldId);
    return value === undefined ? undefined : pointRange(value);
  });
}

/** Each test is false only when no row in the thing tested can match. */
export interface Pruner {
  keepsManifest(manifest: ManifestFile): boolean;
  readonly keepsFile: (file: FileOutline) => boolean;
}

/** A filter as a condition on the fields of one partition spec. */
interface Projection {
  readonly predicate: Predicate;
  readonly indexes: ReadonlyMap<number, number>;
  readonly types: readonly PrimitiveType[];
}

export function prunerFor(table: TableMetadata, filter: Predicate): Pruner {
  const columnTypes = new Map<number, PrimitiveType>();
  const predicate = mapLeaves(filter, (leaf) => {
    const column = columnInAnySchema(table, leaf.fieldId);
    if (!column || column.repeated || !isPrimitive(column.field.type)) return ALWAYS;
    // Writers differ on whether a null parent counts among a nested column's nulls.
    if (leaf.op === 'is-null' && column.path.length > 1) return ALWAYS;
    columnTypes.set(leaf.fieldId, column.field.type);
    return leaf;
  });

  const projections = new Map<number, Projection>();
  const project = (specId: number): Projection => {
    const spec = specById(table, specId);
    const indexes = new Map(spec.fields.map(({ fieldId }, index) => [fieldId, index]));
    const types = partitionTypes(table, spec);
    const projection = { indexes, types, predicate: projectPredicate(predicate, table, spec) };
    projections.set(specId, projection);
    return projection;
  };
  const keeps = (
    specId: number,
    rangeAt: (index: number, type: PrimitiveType) => ValueRange | undefined,
  ) => {
    const projection = projections.get(specId) ?? project(specId);
    return mayMatch(projection.predicate, (fieldId) => {
      const index = projection.indexes.get(fieldId) ?? -1;
      const type = projection.types[index];
      return type && rangeAt(index, type);
    });
  };

  const keepsValues = (file: FileOutline) =>
    mayMatch(predicate, (fieldId) => {
      const type = columnTypes.get(fieldId);
      return type && columnRange(file, fieldId, type);
    });
  return {
    keepsManifest: ({ specId, partitions }) =>
      keeps(specId, (index, type) => partitions?.[index] && summaryRange(partitions[index], type)),
    keepsFile:
      predicate === ALWAYS
        ? () => true
        : (file) =>
            keeps(file.specId, (index) => pointRange(file.partition[index] ?? null)) &&
            // A delete file's column bounds are of the rows it removes, so only its partition counts.
            (file.content !== 'data' || keepsValues(file)),
  };
}
