import type { Predicate } from '../../catalog/format/predicate.js';
import { tableNameText } from '../../catalog/format/table-name.js';
import type { Storage } from '../../catalog/storage/storage.js';
import type { ExternalFiles, ExternalTable } from '../../catalog/table/external-table.js';
import { tableFormatError } from '../formats/table-folders.js';
import {
  escapeOf,
  isHiveText,
  isProjected,
  parametersOf,
  tableFormatOf,
} from './hive-parameters.js';
import { projectPartitions } from './partition-projection.js';

/**
 * An external table's files as its parameters describe them. They are applied at each read, so they
 * also hold for a crawled table, and for one that an earlier release stored.
 */
export async function describedFiles(
  storage: Storage,
  table: ExternalTable,
  source: ExternalFiles,
  filter: Predicate,
): Promise<ExternalFiles & { readonly escapedBy?: string }> {
  const described = table.remarks ?? {};
  const format = tableFormatOf(described);
  if (format) throw tableFormatError(tableNameText(table.name), format);
  const parameters = parametersOf(described);
  // As in Athena, projection hides the partitions that the catalog has.
  const partitions =
    isProjected(parameters) && source.partitionKeys.length > 0
      ? await projectPartitions(storage, { table, source, parameters, filter, nowMs: Date.now() })
      : source.partitions;
  const options = { ...source.options, ...(isHiveText(described) && { keepBlankRows: true }) };
  return { ...source, options, partitions, escapedBy: escapeOf(described) };
}
