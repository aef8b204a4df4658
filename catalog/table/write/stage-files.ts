import { packBy, sumOf } from '../../../config/collections.js';
import { hasCode, required } from '../../../config/errors.js';
import type { Engine } from '../../engine/engine.js';
import { copyRanges, fitFiles, type RowRange, rowsIn } from './fit-files.js';
import { stageInBatches } from './stage-in-batches.js';
import { type Staged, Stager, type Staging } from './stager.js';
import { filesFor } from './target-size.js';

/** Writes the rows of a query, and gives the consecutive files of each partition. */
type FirstPass = (stager: Stager, sql: string) => Promise<Staged[][]>;

const keyedSql = ({ columns, keyColumns }: Stager, sql: string) =>
  `SELECT ${[columns, ...keyColumns].join(', ')} FROM (${sql})`;

/** One pass over the rows, with memory for one row group to a partition. */
const stageStreamed: FirstPass = async (stager, sql) => {
  const { keyNames, staging } = stager;
  const query = `${keyedSql(stager, sql)} ${staging.orderBy ? `ORDER BY ${staging.orderBy}` : ''}`;
  const split = keyNames.length > 0 ? [`PARTITION_BY (${keyNames.join(', ')})`] : [];
  return (await stager.copy(query, ...split)).map((file) => [file]);
};

/** A first guess, which costs no look at the rows. `fitFiles` mends it where they are uneven. */
function cutEvenly(range: RowRange, wanted: number): RowRange[] {
  const parts = Math.min(range.count, wanted);
  const edge = (part: number) => range.first + Math.floor((range.count * part) / parts);
  return Array.from({ length: parts }, (_, part) => ({
    ...range,
    first: edge(part),
    count: edge(part + 1) - edge(part),
  }));
}

/** Stores the rows by partition and in their order, and gives `use` the range of each partition. */
async function withPartitionRanges<T>(
  stager: Stager,
  sql: string,
  use: (ranges: RowRange[]) => Promise<T>,
): Promise<T> {
  const { engine, keyNames, staging } = stager;
  const table = engine.uniqueName('sorted');
  await engine.run(`CREATE TABLE ${table} AS ${keyedSql(stager, sql)}
    ORDER BY ${[...keyNames, ...(staging.orderBy ? [staging.orderBy] : [])].join(', ')}`);
  try {
    const rows = stager.numbered(table, 'rowid');
    const extents = await engine.rows(`SELECT min(${rows.rowNumber}), count(*) FROM ${rows.relation}
      GROUP BY (${keyNames.join(', ')}) HAVING count(*) > 0 ORDER BY 1`);
    return await use(
      extents.map(([first, count]) => ({ ...rows, first: Number(first), count: Number(count) })),
    );
  } finally {
    await engine.dropTable(table);
  }
}

/** DuckDB cannot keep an order while it splits its output, so the sorted rows are stored first. */
const stageSorted: FirstPass = (stager, sql) =>
  withPartitionRanges(stager, sql, async (whole) => {
    const { expectedBytes = 0, targetBytes } = stager.staging;
    const totalRows = sumOf(whole, ({ count }) => count);
    const partitions = whole.map((range) =>
      cutEvenly(range, filesFor((expectedBytes * range.count) / totalRows, targetBytes)),
    );
    const files = await copyRanges(stager, partitions.flat());
    return partitions.map((ranges) => files.splice(0, ranges.length));
  });

/** What DuckDB sets aside for each partition that it writes, however few rows that has. */
const PARTITION_BYTES = 512 * 1024;
const COLUMN_BYTES = 32 * 1024;
const TURN_MEMORY_SHARE = 1 / 8;
/** With more, DuckDB closes files early, and a partition gets several. */
const MAX_OPEN_FILES = 100;

/** For more partitions than fit in memory at once: a few at a time. */
const stageInTurns: FirstPass = (stager, sql) =>
  withPartitionRanges(stager, sql, async (ranges) => {
    const { engine, columns, keyNames, staging } = stager;
    const keys = keyNames.join(', ');
    const bytes = PARTITION_BYTES + staging.fields.length * COLUMN_BYTES;
    const fitting = Math.floor((engine.memoryLimitBytes * TURN_MEMORY_SHARE) / bytes);
    const files: Staged[] = [];
    for (const turn of packBy(ranges, Math.min(fitting, MAX_OPEN_FILES), () => 1)) {
      const rows = { ...required(turn[0], 'range'), count: sumOf(turn, ({ count }) => count) };
      const query = `SELECT ${columns}, ${keys} FROM ${rowsIn(rows)}`;
      files.push(...(await stager.copy(query, `PARTITION_BY (${keys})`)));
    }
    return files.map((file) => [file]);
  });

async function stageWith(firstPass: FirstPass, stager: Stager, sql: string): Promise<string[]> {
  try {
    const paths: string[] = [];
    for (const files of await firstPass(stager, sql))
      paths.push(...(await fitFiles(stager, files)));
    return paths;
  } catch (error) {
    await stager.discard();
    throw error;
  }
}

/**
 * Writes the rows of `sql` to files in the engine's scratch folder, and returns their paths. The
 * number of partitions and the length of rows are not known beforehand, so a write that runs out of
 * memory starts over in turns, and then in batches.
 */
export async function stageFiles(engine: Engine, sql: string, staging: Staging): Promise<string[]> {
  const { orderBy, keys, expectedBytes = 0, targetBytes } = staging;
  const oneFile = keys.length === 0 && filesFor(expectedBytes, targetBytes) === 1;
  const passes = [
    orderBy && !oneFile ? stageSorted : stageStreamed,
    ...(keys.length > 0 && !orderBy ? [stageInTurns] : []),
  ];
  for (const pass of passes) {
    try {
      return await stageWith(pass, new Stager(engine, staging), sql);
    } catch (error) {
      if (!hasCode(error, 'LIMIT_EXCEEDED')) throw error;
    }
  }
  return stageWith(stageInBatches, new Stager(engine, staging), sql);
}
