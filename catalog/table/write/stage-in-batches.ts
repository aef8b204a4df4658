import { rm } from 'node:fs/promises';
import { groupBy } from '../../../config/collections.js';
import { quoteString, readParquetSql } from '../../engine/sql-text.js';
import { rowBytesSql } from './row-bytes.js';
import { GROUP_STEP } from './row-groups.js';
import type { NumberedRows, Staged, Stager } from './stager.js';

/**
 * DuckDB sorts and writes 122,880 rows at a time however long they are, and spills neither. So rows
 * that do not fit are spooled to disk, only their keys are sorted, and they are dealt into batches
 * of a bounded number of bytes. Each batch is sorted in memory and becomes one row group.
 */

/** A batch is held several times over while it is sorted, encoded and compressed. */
const MEMORY_SHARE = 1 / 32;

/** A spool is read this many times at most. One with more batches is first split into spools. */
const FAN_OUT = 8;

const SPOOL_OPTIONS = `FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1,
  DICTIONARY_SIZE_LIMIT 0, ROW_GROUP_SIZE ${GROUP_STEP}`;

async function spool(stager: Stager, query: string): Promise<string> {
  const path = stager.newPath();
  await stager.engine.run(`COPY (${query}) TO ${quoteString(path)} (${SPOOL_OPTIONS})`);
  return path;
}

/** A query for each row's number, partition and batch. Batches count from 0 in the rows' order. */
function batchesSql(stager: Stager, { relation, rowNumber }: NumberedRows): string {
  const { fields, orderBy, targetBytes, rowGroupBytes } = stager.staging;
  const limit = Math.min(targetBytes, rowGroupBytes, stager.engine.memoryLimitBytes * MEMORY_SHARE);
  const [bytes, before] = [stager.engine.uniqueName('bytes'), stager.engine.uniqueName('before')];
  const keys = ['NULL::INTEGER', ...stager.keyNames].join(', ');
  const weighed = ['*', `${rowBytesSql(fields)} AS ${bytes}`, ...stager.keyColumns].join(', ');
  return `SELECT number, part, dense_rank() OVER (ORDER BY part, ${before} // ${Math.ceil(limit)}) - 1
      AS batch
    FROM (
      SELECT ${rowNumber} AS number, dense_rank() OVER (ORDER BY ${keys}) AS part,
        sum(${bytes}) OVER (PARTITION BY ${keys} ORDER BY ${orderBy ? `${orderBy}, ` : ''}${rowNumber}
          ROWS UNBOUNDED PRECEDING) - ${bytes} AS ${before}
      FROM (SELECT ${weighed} FROM ${relation}))`;
}

/** One file for each batch from `first` up to `end`, all of whose rows are among `rows`. */
async function writeBatches(
  stager: Stager,
  batches: string,
  rows: NumberedRows,
  [first, end]: readonly [number, number],
): Promise<Staged[]> {
  const { columns, staging } = stager;
  const { relation, rowNumber } = rows;
  const step = Math.ceil((end - first) / FAN_OUT);
  const files: Staged[] = [];
  for (let from = first; from < end; from += step) {
    const to = Math.min(from + step, end);
    const chosen = `${relation} WHERE ${rowNumber} IN (
      SELECT number FROM ${batches} WHERE batch >= ${from} AND batch < ${to})`;
    if (to - from === 1) {
      const order = staging.orderBy ?? rowNumber;
      files.push(...(await stager.copy(`SELECT ${columns} FROM ${chosen} ORDER BY ${order}`)));
      continue;
    }
    const path = await spool(stager, `SELECT ${rowNumber}, ${columns} FROM ${chosen}`);
    const fewer = `${readParquetSql([path])} AS numbered(${rowNumber}, ${columns})`;
    files.push(...(await writeBatches(stager, batches, { ...rows, relation: fewer }, [from, to])));
    await rm(path);
  }
  return files;
}

/** The consecutive files of each partition. */
export async function stageInBatches(stager: Stager, sql: string): Promise<Staged[][]> {
  const { engine } = stager;
  const path = await spool(stager, `SELECT ${stager.columns} FROM (${sql})`);
  const rows = stager.rowsOf(path);
  const batches = engine.uniqueName('batches');
  await engine.run(`CREATE TABLE ${batches} AS ${batchesSql(stager, rows)}`);
  try {
    const parts = await engine.rows(`SELECT any_value(part) FROM ${batches}
      GROUP BY batch ORDER BY batch`);
    const files = await writeBatches(stager, batches, rows, [0, parts.length]);
    await rm(path);
    const byPartition = groupBy(files.entries(), ([batch]) => parts[batch]?.[0]);
    return [...byPartition.values()].map((entries) => entries.map(([, file]) => file));
  } finally {
    await engine.dropTable(batches);
  }
}
