import { sumOf } from '../../../config/collections.js';
import { hasCode } from '../../../config/errors.js';
import type { Engine } from '../../engine/engine.js';
import { copyRanges, fitFiles, type RowRange } from './fit-files.js';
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

/** DuckDB cannot keep an order while it splits its output, so the sorted rows are stored first. */
const stageSorted: FirstPass = async (stager, sql) => {
  const { engine, keyNames } = stager;
  const { orderBy = '', expectedBytes = 0, targetBytes } = stager.staging;
  const table = engine.uniqueName('sorted');
  await engine.run(`CREATE TABLE ${table} AS ${keyedSql(stager, sql)}
    ORDER BY ${[...keyNames, orderBy].join(', ')}`);
  try {
    const rows = stager.numbered(table, 'rowid');
    const extents = await engine.rows(`SELECT min(${rows.rowNumber}), count(*) FROM ${rows.relation}
      GROUP BY (${keyNames.join(', ')}) HAVING count(*) > 0`);
    const totalRows = sumOf(extents, ([, count]) => Number(count));
    const partitions = extents.map(([first, count]) => {
      const range = { ...rows, first: Number(first), count: Number(count) };
      return cutEvenly(range, filesFor((expectedBytes * range.count) / totalRows, targetBytes));
    });
    const files = await copyRanges(stager, partitions.flat());
    return partitions.map((ranges) => files.splice(0, ranges.length));
  } finally {
    await engine.dropTable(table);
  }
};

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
 * length of rows is not known beforehand, so a write that runs out of memory starts over in batches.
 */
export async function stageFiles(engine: Engine, sql: string, staging: Staging): Promise<string[]> {
  const { orderBy, keys, expectedBytes = 0, targetBytes } = staging;
  const oneFile = keys.length === 0 && filesFor(expectedBytes, targetBytes) === 1;
  const firstPass = orderBy && !oneFile ? stageSorted : stageStreamed;
  try {
    return await stageWith(firstPass, new Stager(engine, staging), sql);
  } catch (error) {
    if (!hasCode(error, 'LIMIT_EXCEEDED')) throw error;
    return stageWith(stageInBatches, new Stager(engine, staging), sql);
  }
}
