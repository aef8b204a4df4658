import { sumOf } from '../../config/collections.js';
import type { ColumnMetrics } from './content-file.js';
import type { MetricsModes } from './metrics-modes.js';
import type { ColumnChunk, ParquetFooter } from './parquet-footer.js';
import { type Column, listColumns } from './schema.js';
import { truncateValue } from './transforms.js';
import { isFloating, isPrimitive, type PrimitiveType } from './types.js';
import { encodeValue } from './value-bytes.js';
import { compareValues, type Value } from './values.js';

/** What one file holds in one primitive column. */
export interface ColumnStats {
  readonly column: Column;
  readonly type: PrimitiveType;
  readonly sizeBytes: number;
  readonly valueCount: number;
  readonly nullCount?: number;
  readonly nanCount?: number;
  readonly bounds?: readonly [Value, Value];
  /** Of UUIDs: all have the same first bit in each half, so signed order is byte order. */
  readonly signsAgree?: boolean;
}

function boundsOf(chunks: readonly ColumnChunk[], type: PrimitiveType) {
  let all: readonly [Value, Value] | undefined;
  for (const chunk of chunks.filter(({ nullCount, valueCount }) => nullCount !== valueCount)) {
    const bounds = chunk.bounds(type);
    if (!bounds) return undefined;
    all = [
      all && compareValues(all[0], bounds[0]) < 0 ? all[0] : bounds[0],
      all && compareValues(all[1], bounds[1]) > 0 ? all[1] : bounds[1],
    ];
  }
  return all;
}

/** A footer says nothing of NaNs, so `nanCount` is left unknown. */
export function statsFromFooter(footer: ParquetFooter): ColumnStats[] {
  const leaves = listColumns(footer.fields).filter(({ field }) => isPrimitive(field.type));
  return leaves.flatMap((column, leaf) => {
    const index = footer.leafColumns[leaf];
    const { type } = column.field;
    if (index === undefined || !isPrimitive(type)) return [];
    const chunks = footer.rowGroups.flatMap(({ columns }) => columns[index] ?? []);
    const nulls = sumOf(chunks, ({ nullCount }) => nullCount ?? NaN);
    return {
      column,
      type,
      sizeBytes: sumOf(chunks, ({ sizeBytes }) => sizeBytes),
      valueCount: sumOf(chunks, ({ valueCount }) => valueCount),
      nullCount: Number.isNaN(nulls) ? undefined : nulls,
      bounds: boundsOf(chunks, type),
    };
  });
}

/** The least value of at most `width` characters or bytes that is not below `value`. */
function truncateUp(value: string | Uint8Array, width: number): Value | undefined {
  const text = typeof value === 'string';
  const units = text ? Array.from(value, (character) => character.codePointAt(0) ?? 0) : [...value];
  if (units.length <= width) return value;
  const last = units.slice(0, width).findLastIndex((unit) => unit < (text ? 0x10ffff : 0xff));
  if (last < 0) return undefined;
  const next = (units[last] ?? 0) + 1;
  const raised = [...units.slice(0, last), next === 0xd800 ? 0xe000 : next];
  return text ? raised.map((unit) => String.fromCodePoint(unit)).join('') : Buffer.from(raised);
}

function storedBounds(stats: ColumnStats, width: number): (Value | undefined)[] {
  const { type, bounds, signsAgree } = stats;
  if (!bounds) return [];
  const [lower, upper] = bounds;
  // Parquet does not tell the zeros apart, and Iceberg does.
  if (isFloating(type)) return [lower === 0 ? -0 : lower, upper === 0 ? 0 : upper];
  // Iceberg Java orders UUIDs as two signed halves, and would skip a file on bounds that only
  // hold in byte order.
  if (type.kind === 'uuid' && !signsAgree && compareValues(lower, upper) !== 0) return [];
  if (type.kind !== 'string' && type.kind !== 'binary') return [lower, upper];
  return [truncateValue(lower, width), truncateUp(upper as string | Uint8Array, width)];
}

interface KeptStats
  extends Pick<ColumnStats, 'column' | 'type'>, Partial<Omit<ColumnStats, 'column' | 'type'>> {
  readonly limits: readonly (Value | undefined)[];
}

/** Keeps of each column's statistics what its mode allows. */
export function toMetrics(stats: readonly ColumnStats[], modes: MetricsModes): ColumnMetrics {
  const kept = stats.flatMap((each): KeptStats[] => {
    const { column, type, sizeBytes } = each;
    const mode = modes(column.field.id);
    if (!mode) return [];
    // Counts and bounds inside a list or map are of its items, which no row filter can use.
    if (column.repeated) return [{ column, type, sizeBytes, limits: [] }];
    return [{ ...each, limits: mode.width === 0 ? [] : storedBounds(each, mode.width) }];
  });

  const metric = <T>(of: (each: KeptStats) => T | undefined) =>
    kept.flatMap((each) => {
      const value = of(each);
      return value === undefined ? [] : [{ key: each.column.field.id, value }];
    });
  const bound = (side: number) =>
    metric(({ type, limits }) => {
      const value = limits[side];
      return value === undefined ? undefined : Buffer.from(encodeValue(type, value));
    });
  return {
    columnSizes: metric(({ sizeBytes }) => sizeBytes),
    valueCounts: metric(({ valueCount }) => valueCount),
    nullCounts: metric(({ nullCount }) => nullCount),
    nanCounts: metric(({ nanCount }) => nanCount),
    lowerBounds: bound(0),
    upperBounds: bound(1),
  };
}
