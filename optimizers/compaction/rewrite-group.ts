import type { ContentFile } from '../../catalog/format/content-file.js';
import type { TableMetadata } from '../../catalog/format/table-metadata.js';
import { columnList, storedFields } from '../../catalog/table/rows/row-change.js';
import type { FileSources } from '../../catalog/table/scan/file-sources.js';
import { requireOnePartitionEach } from '../../catalog/table/scan/listings.js';
import { type DataContext, withScan } from '../../catalog/table/scan/open-scan.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { discardFiles } from '../../catalog/table/write/discard-files.js';
import { orderBySql } from '../../catalog/table/write/expressions.js';
import { tableOrder, writeFiles } from '../../catalog/table/write/write-files.js';
import { sumOf } from '../../config/collections.js';
import { FirnError, required } from '../../config/errors.js';
import { type Clustering, newLayerMark } from './clustering.js';
import { bytesOf } from './file-sizes.js';
import { joinRowGroups } from './join-row-groups.js';
import type { FileGroup } from './plan-compaction.js';
import { zOrderSql } from './z-order.js';

export interface RewriteSettings {
  readonly targetBytes: number;
  readonly clustering?: Clustering;
  readonly checksum?: boolean;
  readonly rewriteRows?: boolean;
}

export interface RewrittenGroup extends FileGroup {
  readonly outputs: readonly ContentFile[];
  readonly joined: boolean;
}

const rowsOf = (files: readonly ContentFile[]) => sumOf(files, (file) => file.recordCount);

/** A new file as a scan takes it. Its rows carry their own lineage. */
export const asTask = (file: ContentFile, sequenceNumber = 0n): ScanTask => ({
  status: 'added',
  snapshotId: 0n,
  sequenceNumber,
  file,
  deletes: [],
});

/** A manifest's count may be wrong. If its size is wrong too, the file has been overwritten. */
export function storedRows({ file }: ScanTask, sources: FileSources['sources']): number {
  const { rowCount, sizeBytes } = required(sources.get(file.path), 'file source');
  const isMiscounted = file.recordCount > 0 && rowCount !== file.recordCount;
  if (!isMiscounted || sizeBytes === file.sizeBytes) return rowCount;
  const found = `${file.path} has ${rowCount} rows in ${sizeBytes} bytes`;
  const problem = `${found}, but was committed with ${file.recordCount} in ${file.sizeBytes}`;
  throw new FirnError('VERIFICATION_FAILED', problem);
}

async function decodeAndWrite(
  context: DataContext,
  table: TableMetadata,
  { tasks, place }: FileGroup,
  { clustering, targetBytes }: RewriteSettings,
) {
  const { engine } = context;
  const fields = storedFields(table);
  return withScan(context, table, fields, tasks, async (sql, sources) => {
    const rowCount = sumOf(tasks, (task) => storedRows(task, sources));
    const deleted = tasks.some(({ deletes }) => deletes.length > 0);
    const [[live] = []] = deleted
      ? await engine.rows(`SELECT count(*) FROM (${sql})`)
      : [[rowCount]];
    const orderSql = async ({ strategy, fields: keys }: Clustering) =>
      strategy === 'sort'
        ? orderBySql(engine, fields, keys)
        : zOrderSql(engine, { sql, rowCount }, fields, keys);
    const outputs = await writeFiles(context, table, sql, {
      fields,
      place,
      targetBytes,
      expectedBytes: (bytesOf(tasks) * Number(live)) / Math.max(rowCount, 1),
      order: clustering
        ? { sql: await orderSql(clustering), sortOrderId: clustering.sortOrderId }
        : await tableOrder(engine, table),
      nameSuffix: clustering && newLayerMark(clustering),
    });
    return { outputs, expectedRows: Number(live) };
  });
}

/** A sum over rows, so their order does not matter. */
function checksumOf(context: DataContext, table: TableMetadata, tasks: readonly ScanTask[]) {
  const fields = storedFields(table);
  const row = `row(${columnList(fields)})`;
  return withScan(context, table, fields, tasks, async (sql) => {
    const [[sum] = []] = await context.engine.rows(
      `SELECT sum(hash(${row}::VARCHAR)) FROM (${sql})`,
    );
    return sum;
  });
}

/** Writes a group's live rows as new files, and checks them against the old ones. */
export async function rewriteGroup(
  context: DataContext,
  table: TableMetadata,
  group: FileGroup,
  settings: RewriteSettings,
): Promise<RewrittenGroup> {
  const { tasks, place } = group;
  requireOnePartitionEach(tasks);
  const inputs = tasks.map(({ file }) => file);
  const mayJoin = place && !settings.clustering && !settings.rewriteRows;
  const joined = mayJoin ? await joinRowGroups(context, table, tasks, place) : undefined;
  const { outputs, expectedRows } = joined
    ? { outputs: [joined], expectedRows: rowsOf(inputs) }
    : await decodeAndWrite(context, table, group, settings);

  const source = `${inputs[0]?.path} and ${inputs.length - 1} other files`;
  try {
    if (rowsOf(outputs) !== expectedRows) {
      const problem = `The rewrite of ${source} has ${rowsOf(outputs)} of their ${expectedRows} rows`;
      throw new FirnError('VERIFICATION_FAILED', problem);
    }
    if (settings.checksum) {
      const before = await checksumOf(context, table, tasks);
      if (
        before !==
        (await checksumOf(
          context,
          table,
          outputs.map((file) => asTask(file)),
        ))
      ) {
        throw new FirnError(
          'VERIFICATION_FAILED',
          `The rewrite of ${source} changed their content`,
        );
      }
    }
  } catch (error) {
    await discardFiles(
      context.storage,
      outputs.map(({ path }) => path),
    );
    throw error;
  }
  return { ...group, outputs, joined: joined !== undefined };
}
