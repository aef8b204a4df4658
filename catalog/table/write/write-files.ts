import { mapParallel, packBy } from '../../../config/collections.js';
import { required } from '../../../config/errors.js';
import { requireSupported } from '../../engine/engine-types.js';
import { fromEngineValue } from '../../engine/engine-values.js';
import type { Engine } from '../../engine/engine.js';
import { hasFixedColumns, parquetOptionsSql, rowGroupBytes } from '../../engine/parquet-options.js';
import { quoteIdentifier, readParquetSql } from '../../engine/sql-text.js';
import { toMetrics } from '../../format/column-stats.js';
import type { ContentFile, FileContent, Partition } from '../../format/content-file.js';
import { requireUnencrypted } from '../../format/encryption.js';
import { FULL_METRICS, metricsModes } from '../../format/metrics-modes.js';
import { parseParquetFooter } from '../../format/parquet-footer.js';
import {
  currentSchema,
  defaultSortOrder,
  defaultSpec,
  type TableMetadata,
} from '../../format/table-metadata.js';
import { targetFileBytes, withDeleteProperties } from '../../format/table-properties.js';
import type { Field } from '../../format/types.js';
import { readFooterBytes } from '../parquet-files.js';
import type { DataContext } from '../scan/open-scan.js';
import { addBloomFilters, bloomColumns } from './bloom-filters.js';
import { conform } from './conform.js';
import { discardFiles } from './discard-files.js';
import { orderBySql, type Term, termOf } from './expressions.js';
import { newDataLocation } from './file-names.js';
import { boundsRuleOutNans, statsOfWrittenFile } from './file-stats.js';
import { retypeFixedColumns } from './fixed-columns.js';
import { keepingNegativeZero } from './negative-zero.js';
import { stageFiles } from './stage-files.js';
import { withVariantBounds, withVariantsChecked } from './variant-guard.js';

export interface WriteOptions {
  /** The columns of the query, which must already have these types. */
  readonly fields: readonly Field[];
  readonly content?: FileContent;
  /** Where all rows belong, if the caller knows. Otherwise the default spec partitions them. */
  readonly place?: Pick<ContentFile, 'specId' | 'partition'>;
  /** An ORDER BY list, and the id of the sort order it stands for, if it is one of the table's. */
  readonly order?: { readonly sql: string; readonly sortOrderId?: number };
  readonly targetBytes?: number;
  readonly expectedBytes?: number;
  /** SQL for an int. Rows that differ in it go to different files of their partition. */
  readonly spread?: string;
  /** Goes before `.parquet` in each file's name. */
  readonly nameSuffix?: string;
}

const PARALLEL_UPLOADS = 8;
/** DuckDB holds memory for each file of a query until the query ends. */
const FILES_PER_QUERY = 250;

/** Each staged file holds one partition, so its first row tells which. */
async function partitionsOf(
  engine: Engine,
  paths: readonly string[],
  fields: readonly Field[],
  keys: readonly Term[],
): Promise<Partition[]> {
  if (keys.length === 0 || paths.length === 0) return paths.map(() => []);
  const index = engine.uniqueName('file');
  const aliases = fields.map((_, position) => `c${position}`).join(', ');
  const names = fields.map(({ name }) => quoteIdentifier(name)).join(', ');
  const partitions: Partition[] = [];
  for (const some of packBy(paths, FILES_PER_QUERY, () => 1)) {
    const rows = await engine.rows(`SELECT ${keys.map(({ sql }) => sql).join(', ')} FROM (
      SELECT file_index, * FROM ${readParquetSql(some)} AS f(${aliases}) WHERE file_row_number = 0
    ) AS firsts(${index}, ${names}) ORDER BY ${index}`);
    partitions.push(...rows.map((row) => row.map(fromEngineValue)));
  }
  return partitions;
}

/** The one writer. The files are durable on return, and belong to no snapshot yet. */
export async function writeFiles(
  { storage, engine }: DataContext,
  table: TableMetadata,
  sql: string,
  { content = 'data', place, order, ...options }: WriteOptions,
): Promise<ContentFile[]> {
  requireUnencrypted(table);
  requireSupported(options.fields);
  const fields = options.fields.filter(({ type }) => type.kind !== 'unknown');
  await engine.makeRoomFor(fields.length);
  const spec = defaultSpec(table);
  const keys = place ? [] : await Promise.all(spec.fields.map((f) => termOf(engine, fields, f)));
  const settings = content === 'data' ? table : withDeleteProperties(table);
  const filtered = bloomColumns(table, fields);
  const finish = async (path: string) => {
    if (hasFixedColumns(fields)) await retypeFixedColumns(path, fields);
    if (filtered.length > 0) await addBloomFilters(engine, path, fields, filtered);
  };
  const paths = await keepingNegativeZero(withVariantsChecked(sql, fields), fields, (rows, more) =>
    stageFiles(engine, rows, {
      fields,
      keys: options.spread ? [...keys, { sql: options.spread, type: { kind: 'int' } }] : keys,
      options: parquetOptionsSql(settings, fields) + more,
      orderBy: order?.sql,
      targetBytes: options.targetBytes ?? targetFileBytes(settings),
      rowGroupBytes: rowGroupBytes(settings),
      expectedBytes: options.expectedBytes,
      finish,
    }),
  );
  const partitions = await partitionsOf(engine, paths, fields, keys);

  // Paths are compared whole, so that a reader can tell which file a delete is for.
  const modes = content === 'position-deletes' ? FULL_METRICS : metricsModes(table);
  const stored: string[] = [];
  const store = async (path: string, index: number): Promise<ContentFile> => {
    engine.signal.throwIfAborted();
    const { footer: footerBytes, sizeBytes } = readFooterBytes(path);
    const footer = parseParquetFooter(footerBytes);
    const stats = await statsOfWrittenFile(
      engine,
      { path, footer, lacksNans: boundsRuleOutNans },
      modes,
    );
    const specId = place?.specId ?? spec.specId;
    const partition = place?.partition ?? required(partitions[index], 'partition');
    const suffix = `${content === 'data' ? (options.nameSuffix ?? '') : '-deletes'}.parquet`;
    const location = newDataLocation(table, { specId, partition }, suffix);
    stored.push(location);
    await storage.moveIn(path, location);
    return {
      content,
      path: location,
      format: 'PARQUET',
      specId,
      partition,
      recordCount: footer.rowCount,
      sizeBytes,
      splitOffsets: footer.rowGroups.map(({ offset }) => offset),
      sortOrderId: order?.sortOrderId,
      ...withVariantBounds(toMetrics(stats, modes), fields),
    };
  };
  try {
    return await mapParallel(paths, PARALLEL_UPLOADS, store);
  } catch (error) {
    await discardFiles(storage, stored);
    throw error;
  }
}

/** The table's own sort order, for `WriteOptions.order`. */
export async function tableOrder(engine: Engine, table: TableMetadata) {
  const { orderId, fields } = defaultSortOrder(table);
  if (fields.length === 0 || fields.some(({ transform }) => transform.kind === 'unknown')) return;
  return {
    sql: await orderBySql(engine, currentSchema(table).fields, fields),
    sortOrderId: orderId,
  };
}

/** Writes the rows of any query as data files. Columns are matched by name, and values checked. */
export async function writeDataFiles(
  context: DataContext,
  table: TableMetadata,
  sql: string,
  spread?: string,
) {
  const { fields } = currentSchema(table);
  const conformed = await conform(context.engine, sql, fields);
  const order = await tableOrder(context.engine, table);
  return writeFiles(context, table, conformed, { fields, order, spread });
}
