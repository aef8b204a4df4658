import { rm, stat } from 'node:fs/promises';
import { groupBy, mapParallel, sumOf } from '../../../config/collections.js';
import { areAlike, concatenate, openParquet } from './concatenate.js';
import { rowBytesSql } from './row-bytes.js';
import { GROUP_ROWS, smallerGroups } from './row-groups.js';
import type { NumberedRows, Staged, Stager } from './stager.js';
import { filesFor, fillBins } from './target-size.js';

const PARALLEL_WRITES = 2;

/** Rows are weighed in blocks, this many to each part that is cut. */
const BLOCKS_PER_PART = 256;

/** Consecutive rows. */
export interface RowRange extends NumberedRows {
  readonly first: number;
  readonly count: number;
}

export const rowsIn = ({ relation, rowNumber, first, count }: RowRange) =>
  `${relation} WHERE ${rowNumber} >= ${first} AND ${rowNumber} < ${first + count}`;

/**
 * Cuts rows into parts of equal weight. Two or more rows give at least two if that many are asked
 * for, so cutting again and again ends.
 */
async function cutByBytes({ engine, staging }: Stager, range: RowRange, parts: number) {
  if (parts === 1) return [range];
  const blockRows = Math.ceil(range.count / (parts * BLOCKS_PER_PART));
  const weighed = await engine.rows(`
    SELECT min(${range.rowNumber}), count(*), sum(${rowBytesSql(staging.fields)})
    FROM ${rowsIn(range)} GROUP BY (${range.rowNumber} - ${range.first}) // ${blockRows} ORDER BY 1`);
  const total = sumOf(weighed, ([, , weight]) => Number(weight));
  let before = 0;
  const blocks = weighed.map(([first, count, weight]) => {
    const middle = before + Number(weight) / 2;
    before += Number(weight);
    const part = Math.floor((middle * parts) / total);
    return { first: Number(first), count: Number(count), part };
  });
  return [...groupBy(blocks, ({ part }) => part).values()].map((members) => ({
    ...range,
    first: members[0].first,
    count: sumOf(members, ({ count }) => count),
  }));
}

/** One file for each range, in order. */
export async function copyRanges(
  stager: Stager,
  ranges: readonly RowRange[],
  groupRows = GROUP_ROWS,
): Promise<Staged[]> {
  const files = await mapParallel(ranges, PARALLEL_WRITES, (range) =>
    stager.copy(`SELECT ${stager.columns} FROM ${rowsIn(range)}`, `ROW_GROUP_SIZE ${groupRows}`),
  );
  return files.flat();
}

/** How rows compress is known only once they are written, so every piece is measured again. */
async function cutToSize(stager: Stager, staged: Staged, groupRows: number): Promise<Staged[]> {
  const { targetBytes, finish } = stager.staging;
  const smaller = smallerGroups(stager.staging, staged, groupRows);
  const partsOf = ({ rowCount, sizeBytes }: Staged) =>
    rowCount === 1 ? 1 : Math.max(filesFor(sizeBytes, targetBytes), smaller?.parts ?? 1);
  let file = staged;
  if (!smaller && partsOf(file) === 1) {
    await finish(file.path);
    file = { ...file, sizeBytes: (await stat(file.path)).size };
    if (partsOf(file) === 1) return [file];
  }

  const rows = { ...stager.rowsOf(file.path), first: 0, count: file.rowCount };
  const pieceRows = smaller?.groupRows ?? groupRows;
  const pieces = await copyRanges(stager, await cutByBytes(stager, rows, partsOf(file)), pieceRows);
  await rm(file.path);
  const fitted: Staged[] = [];
  for (const piece of pieces) fitted.push(...(await cutToSize(stager, piece, pieceRows)));
  return fitted;
}

async function joinNeighbours(stager: Stager, paths: string[]): Promise<string[]> {
  if (paths.length === 1) return paths;
  const inputs = paths.map((path) => openParquet(path));
  // DuckDB chooses for each file how to shred a variant.
  if (!areAlike(inputs)) return paths;
  const joined = stager.newPath();
  await concatenate(inputs, joined);
  for (const path of paths) await rm(path);
  return [joined];
}

/**
 * Makes finished files of the consecutive files of one partition. Each holds one row or is at most
 * `OVERSIZE` times the target, so no compaction takes it for too large.
 */
export async function fitFiles(stager: Stager, files: readonly Staged[]): Promise<string[]> {
  const pieces: Staged[] = [];
  for (const file of files) pieces.push(...(await cutToSize(stager, file, GROUP_ROWS)));
  const fitted: string[] = [];
  for (const pack of fillBins(pieces, stager.staging.targetBytes, ({ sizeBytes }) => sizeBytes)) {
    const paths = pack.map(({ path }) => path);
    fitted.push(...(await joinNeighbours(stager, paths)));
  }
  return fitted;
}
