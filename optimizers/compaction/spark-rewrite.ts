import { ALWAYS } from '../../catalog/format/predicate.js';
import { columnInAnySchema, type TableMetadata } from '../../catalog/format/table-metadata.js';
import { FirnError, required } from '../../config/errors.js';
import { counted, type Report } from '../../config/report.js';
import { formatSize, parseSize } from '../../config/units.js';
import type { OptimizerContext } from '../optimizer.js';
import type { Clustering } from './clustering.js';
import type { CompactionPlan } from './compaction.js';
import { bytesOf } from './file-sizes.js';
import { sparkColumn, sparkCondition, sparkName, sparkString as text } from './spark-text.js';

/** Firn decides whether there is work. Iceberg's own procedure chooses the groups, rewrites and commits. */

export function goesToSpark({ options: { engine, sparkAbove }, groups }: CompactionPlan): boolean {
  if (groups.length === 0 || engine === 'embedded') return false;
  return sparkAbove
    ? bytesOf(groups.flatMap(({ tasks }) => tasks)) >= parseSize(sparkAbove)
    : engine === 'spark';
}

function orderText(table: TableMetadata, { strategy, fields }: Clustering): string {
  const terms = fields.map(({ sourceId, transform, direction, nullOrder }) => {
    const column = sparkColumn(required(columnInAnySchema(table, sourceId), 'sort column'));
    if (transform.kind !== 'identity')
      throw new FirnError(
        'UNSUPPORTED',
        "On Spark, a transform can be sorted by only as part of the table's own sort order",
      );
    return strategy === 'sort' ? `${column} ${direction} ${nullOrder.replace('-', ' ')}` : column;
  });
  return strategy === 'sort' ? terms.join(', ') : `zorder(${terms.join(', ')})`;
}

function procedureCall({ table, rules, filter }: CompactionPlan): string {
  const { clustering } = rules;
  const followsTable = clustering?.sortOrderId === table.metadata.defaultSortOrderId;
  const settings = {
    'target-file-size-bytes': rules.targetBytes,
    'min-input-files': rules.minInputFiles,
    'delete-file-threshold': rules.minDeleteFiles,
    'rewrite-all':
      (clustering !== undefined && rules.clusterAll) || rules.oldSpecs === 'repartition',
    'remove-dangling-deletes': true,
  };
  const given = {
    table: text(sparkName(['firn', ...table.name.namespace, table.name.name])),
    strategy: text(clustering ? 'sort' : 'binpack'),
    sort_order: clustering && !followsTable && text(orderText(table.metadata, clustering)),
    where: filter !== ALWAYS && text(sparkCondition(table.metadata, filter)),
    options: `map(${Object.entries(settings).flat().map(String).map(text).join(', ')})`,
  };
  const named = Object.entries(given).flatMap(([name, value]) =>
    value ? `${name} => ${value}` : [],
  );
  return `CALL firn.system.rewrite_data_files(${named.join(', ')})`;
}

export async function rewriteOnSpark(
  { spark, progress }: OptimizerContext,
  plan: CompactionPlan,
): Promise<Report> {
  if (!spark)
    throw new FirnError(
      'INVALID_SETTING',
      "A compaction on Spark needs the setting sparkHome, and a table of Firn's own catalog",
    );
  if (plan.options.checksum)
    throw new FirnError('UNSUPPORTED', 'Only the embedded engine compares checksums');
  progress('Handed the rewrite to Spark');
  const row = await spark(procedureCall(plan));
  const metrics = {
    filesRewritten: Number(row.rewritten_data_files_count),
    bytesRewritten: Number(row.rewritten_bytes_count),
    filesWritten: Number(row.added_data_files_count),
    deleteFilesRemoved: Number(row.removed_delete_files_count ?? 0),
  };
  const before = `${counted(metrics.filesRewritten, 'file')} (${formatSize(metrics.bytesRewritten)})`;
  return {
    summary: `Spark rewrote ${before} as ${counted(metrics.filesWritten, 'file')}`,
    metrics,
  };
}
