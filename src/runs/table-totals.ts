import { headOf, type TableMetadata } from '../../catalog/format/table-metadata.js';
import { targetFileBytes } from '../../catalog/format/table-properties.js';

/** What a table's summary says of it, with no file read. */
export function totalsOf(table: TableMetadata) {
  const total = (noun: string) => Number(headOf(table)?.summary?.[`total-${noun}`]) || 0;
  const bytes = total('files-size');
  return {
    bytes,
    deleteFiles: total('delete-files'),
    /** Beyond those that its bytes would fill. */
    excessFiles: total('data-files') - bytes / targetFileBytes(table),
  };
}
