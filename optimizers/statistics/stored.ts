import { decodePuffinFile, type PuffinBlob } from '../../catalog/format/puffin-file.js';
import { columnsById } from '../../catalog/format/schema.js';
import {
  ancestorsOf,
  currentSchema,
  headOf,
  type TableMetadata,
} from '../../catalog/format/table-metadata.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { decoding } from '../../catalog/format/decoding.js';

/**
 * The Puffin blob type of one column's statistics. Only the file's own footer lists these blobs:
 * PyIceberg cannot load a table whose metadata names a type that it does not know.
 */
export const STATISTICS_BLOB = 'firn-column-statistics-v1';

/** Ends the name of a statistics file that holds some. */
export const STATISTICS_SUFFIX = '-firn.stats';

export async function readBlobs(storage: Storage, path: string): Promise<PuffinBlob[]> {
  const bytes = await storage.read(path);
  return decoding('statistics', path, () => decodePuffinFile(bytes));
}

/** The newest statistics that Firn computed on the main branch. */
export async function latestStatistics(storage: Storage, table: TableMetadata) {
  const own = table.statistics.filter(({ statisticsPath }) =>
    statisticsPath.endsWith(STATISTICS_SUFFIX),
  );
  const paths = new Map(own.map((file) => [file.snapshotId, file.statisticsPath]));
  for (const { snapshotId } of ancestorsOf(
    table,
    own.length > 0 ? headOf(table)?.snapshotId : undefined,
  )) {
    const path = paths.get(snapshotId);
    if (path === undefined) continue;
    const columns = (await readBlobs(storage, path)).flatMap(
      ({ type, fields: [fieldId = -1], properties = {} }) => {
        const column = columnsById(currentSchema(table)).get(fieldId)?.name;
        if (type !== STATISTICS_BLOB || column === undefined) return [];
        const { min = null, max = null, nulls, ndv } = properties;
        const { values, 'largest-size': largest, 'total-size': total } = properties;
        const sizes =
          values === undefined
            ? undefined
            : { values: Number(values), largest: Number(largest), total: Number(total) };
        return { fieldId, column, min, max, nulls: Number(nulls), distinct: Number(ndv), sizes };
      },
    );
    return { snapshotId, columns };
  }
  return undefined;
}
