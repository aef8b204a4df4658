import { columnRange } from '../../catalog/format/value-ranges.js';
import type { SortField } from '../../catalog/format/sort-order.js';
import { columnInAnySchema, type TableMetadata } from '../../catalog/format/table-metadata.js';
import { isPrimitive } from '../../catalog/format/types.js';
import { compareValues, type Value } from '../../catalog/format/values.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { SMALL } from '../../catalog/table/write/target-size.js';
import type { Clustering } from './clustering.js';
import { bytesOf } from './file-sizes.js';

type Files = readonly ScanTask[];

/**
 * A layer is rewritten only together with at least half as many other bytes. So a partition has
 * few layers, and a row is rewritten a number of times that grows with the log of the table.
 */
const GROWTH = 2;

/** Undefined where some file's bounds are not known. */
export function rangeOf(table: TableMetadata, { sourceId }: SortField, tasks: Files) {
  const type = columnInAnySchema(table, sourceId)?.field.type;
  if (!type || !isPrimitive(type)) return undefined;
  let range: [Value, Value] | undefined;
  for (const { file } of tasks) {
    const { lower, upper } = columnRange(file, sourceId, type);
    if (lower === undefined || upper === undefined) return undefined;
    range ??= [lower, upper];
    if (compareValues(lower, range[0]) < 0) range[0] = lower;
    if (compareValues(upper, range[1]) > 0) range[1] = upper;
  }
  return range;
}

function overlap(table: TableMetadata, { strategy, fields }: Clustering, a: Files, b: Files) {
  return fields.slice(0, strategy === 'sort' ? 1 : undefined).every((field) => {
    const [left, right] = [rangeOf(table, field, a), rangeOf(table, field, b)];
    if (!left || !right || field.transform.kind === 'bucket') return true;
    return compareValues(left[0], right[1]) < 0 && compareValues(right[0], left[1]) < 0;
  });
}

/** The files of one partition to cluster together: the loose ones, and the layers worth joining. */
export function layersToMerge(
  table: TableMetadata,
  loose: Files,
  layers: readonly Files[],
  { clustering, targetBytes }: { clustering: Clustering; targetBytes: number },
): Files {
  const isSmall = (layer: Files) => bytesOf(layer) < targetBytes * SMALL;
  const ascending = layers.toSorted((a, b) => bytesOf(a) - bytesOf(b));
  const grow = (seed: Files, others: readonly Files[]) =>
    others.reduce((merged, layer) => {
      const worthwhile = () =>
        bytesOf(layer) <= GROWTH * bytesOf(merged) && overlap(table, clustering, merged, layer);
      return isSmall(layer) || worthwhile() ? [...merged, ...layer] : merged;
    }, seed);

  if (loose.length > 0) return grow(loose, ascending);
  for (const [index, seed] of ascending.entries()) {
    const merged = grow(seed, ascending.slice(index + 1));
    if (merged.length > seed.length) return merged;
  }
  return [];
}
