import type { ContentFile } from '../../catalog/format/content-file.js';
import { metricOf } from '../../catalog/format/metric.js';
import {
  columnInAnySchema,
  defaultSortOrder,
  type TableMetadata,
} from '../../catalog/format/table-metadata.js';
import { isFloating } from '../../catalog/format/types.js';
import { compareValues } from '../../catalog/format/values.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { rangeOf } from './layers.js';

/**
 * The files in an order in which their rows, end to end, follow the table's sort order. Undefined
 * unless each is sorted and the bounds of the leading column keep them strictly apart.
 */
export function inSortOrder(
  table: TableMetadata,
  tasks: readonly ScanTask[],
): ContentFile[] | undefined {
  const { orderId, fields } = defaultSortOrder(table);
  const [leading] = fields;
  if (!leading) return tasks.map(({ file }) => file);
  if (leading.transform.kind !== 'identity') return undefined;
  const { sourceId } = leading;
  const type = columnInAnySchema(table, sourceId)?.field.type;
  const floating = type !== undefined && isFloating(type);

  const ranges = tasks.flatMap((task) => {
    const { file } = task;
    // Bounds say nothing of nulls and NaNs.
    const isBounded =
      metricOf(file.nullCounts, sourceId) === 0 &&
      (!floating || metricOf(file.nanCounts, sourceId) === 0);
    const range = file.sortOrderId === orderId && isBounded && rangeOf(table, leading, [task]);
    return range ? [{ file, lower: range[0], upper: range[1] }] : [];
  });
  if (ranges.length < tasks.length) return undefined;
  ranges.sort((a, b) => compareValues(a.lower, b.lower));
  const areApart = ranges.every(({ upper }, index) => {
    const next = ranges[index + 1];
    return !next || compareValues(upper, next.lower) < 0;
  });
  if (!areApart) return undefined;
  const files = ranges.map(({ file }) => file);
  return leading.direction === 'asc' ? files : files.reverse();
}
