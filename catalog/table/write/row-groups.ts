import { sumOf } from '../../../config/collections.js';
import { parseParquetFooter } from '../../format/parquet-footer.js';
import { listColumns } from '../../format/schema.js';
import { readFooterBytes } from '../parquet-files.js';
import type { Staged, Staging } from './stager.js';
import { filesFor, OVERSIZE } from './target-size.js';

/** DuckDB's row groups, and the step by which they can be made smaller. */
export const GROUP_ROWS = 122_880;
export const GROUP_STEP = 2048;

/** Iceberg Java first looks at the size of a row group when it has this many rows. */
const LEAST_GROUP_ROWS = 100;

/** A file is to be written again as so many parts, whose row groups have at most so many rows. */
interface Regrouping {
  readonly groupRows: number;
  readonly parts: number;
}

/**
 * DuckDB limits a row group's bytes only if it may reorder rows. So a file with too heavy a group
 * is written again with fewer rows to each. Below DuckDB's step, each group is written as a file of
 * its own, and those are joined. Undefined if the groups fit, or cannot be made smaller.
 */
export function smallerGroups(
  { fields, rowGroupBytes }: Staging,
  file: Staged,
  groupRows: number,
): Regrouping | undefined {
  if (file.sizeBytes <= rowGroupBytes * OVERSIZE) return undefined;
  const { rowGroups } = parseParquetFooter(readFooterBytes(file.path).footer);
  const fittingRows = rowGroups.reduce((least, { columns, rowCount }) => {
    const bytes = sumOf(columns, ({ sizeBytes }) => sizeBytes);
    if (bytes <= rowGroupBytes * OVERSIZE || rowCount < 2 * LEAST_GROUP_ROWS) return least;
    return Math.min(least, (rowCount * rowGroupBytes) / bytes);
  }, Infinity);
  if (fittingRows === Infinity) return undefined;

  // DuckDB shreds a variant differently in each file, and such files cannot be joined.
  const canJoin = !listColumns(fields).some(({ field }) => field.type.kind === 'variant');
  if (fittingRows < GROUP_STEP && canJoin) {
    const mostParts = Math.floor(file.rowCount / LEAST_GROUP_ROWS);
    return { groupRows, parts: Math.min(filesFor(file.sizeBytes, rowGroupBytes), mostParts) };
  }
  const fewerRows = Math.max(1, Math.floor(fittingRows / GROUP_STEP)) * GROUP_STEP;
  return fewerRows < groupRows ? { groupRows: fewerRows, parts: 1 } : undefined;
}
