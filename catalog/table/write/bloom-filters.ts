import { open, readFile, rm } from 'node:fs/promises';
import { required } from '../../../config/errors.js';
import { memberSql } from '../../engine/engine-values.js';
import type { Engine } from '../../engine/engine.js';
import { quoteString, readParquetSql } from '../../engine/sql-text.js';
import { BLOOM_FILTER, BLOOM_FILTER_FPP } from '../../format/column-properties.js';
import * as parquet from '../../format/parquet-edit.js';
import { PARQUET_TRAILER_BYTES } from '../../format/parquet-footer.js';
import { type Column, listColumns } from '../../format/schema.js';
import type { TableMetadata } from '../../format/table-metadata.js';
import { flagProperty, fractionProperty } from '../../format/table-properties.js';
import { childrenOf, type Field, isPrimitive, type Type } from '../../format/types.js';
import { readFooterBytes } from '../parquet-files.js';
import { openParquet } from './concatenate.js';

/**
 * DuckDB writes a bloom filter for every column that has a dictionary, and for no other. So data
 * files are written without any. Each filter is taken from a second file, which holds one column's
 * distinct values in a dictionary of any size.
 */

const { CHUNK, COLUMN, FILE, GROUP } = parquet;

export interface BloomColumn {
  readonly column: Column;
  readonly falsePositiveRate: number;
}

/** Parquet has no bloom filter for these. */
const UNFILTERED = ['boolean', 'variant', 'unknown'];

/** The columns among `fields` for which the table asks for a bloom filter. */
export function bloomColumns(table: TableMetadata, fields: readonly Field[]): BloomColumn[] {
  return listColumns(fields)
    .filter(({ field: { type } }) => isPrimitive(type) && !UNFILTERED.includes(type.kind))
    .filter(({ name }) => flagProperty(table, BLOOM_FILTER + name, false))
    .map((column) => ({
      column,
      falsePositiveRate: fractionProperty(table, BLOOM_FILTER_FPP + column.name, 0.01),
    }));
}

/** A query whose column `x` has every value of a field, from one whose `x` is the top-level column. */
function valuesSql(rows: string, [parent, ...path]: readonly Field[]): string {
  const [child] = path;
  if (!parent || !child) return rows;
  const index = childrenOf(parent.type).indexOf(child);
  const items = parent.type.kind === 'list' ? 'x' : index === 0 ? 'map_keys(x)' : 'map_values(x)';
  const inner = parent.type.kind === 'struct' ? memberSql('x', index) : `unnest(${items})`;
  return valuesSql(`SELECT ${inner} AS x FROM (${rows})`, path);
}

/** A value with the bytes that readers hash for `x`, of a type that a dictionary keeps exactly. */
function hashedSql(type: Type): string {
  if (type.kind === 'float') return 'x::BIT::INTEGER';
  if (type.kind === 'double') return 'x::BIT::BIGINT';
  if (type.kind !== 'decimal' || type.precision <= 18) return 'x';
  // DuckDB stores these in 16 bytes. Iceberg Java hashes only as many as the precision needs.
  const bytes = `replace(x::VARCHAR, '.', '')::HUGEINT::BIT::BLOB`;
  const needed = Math.ceil((type.precision * Math.log2(10) + 1) / 8);
  return `unnest([${bytes}, (${bytes})[${17 - needed}:]])`;
}

/** Undefined where there is no value. */
async function filterOf(engine: Engine, rows: string, wanted: BloomColumn, valueCount: number) {
  const { path: fieldPath, field } = wanted.column;
  const path = engine.scratchPath('bloom');
  const most = 2 * valueCount + 1;
  try {
    // A thread of DuckDB's ends a row group of its own once that is half full.
    await engine.run(`COPY (
        SELECT DISTINCT ${hashedSql(field.type)} FROM (${valuesSql(rows, fieldPath)}) WHERE x IS NOT NULL
      ) TO ${quoteString(path)} (FORMAT parquet, COMPRESSION uncompressed, ROW_GROUP_SIZE ${2 * most},
        DICTIONARY_SIZE_LIMIT ${most}, STRING_DICTIONARY_PAGE_SIZE_LIMIT ${2 ** 30},
        BLOOM_FILTER_FALSE_POSITIVE_RATIO ${wanted.falsePositiveRate})`);
    const [chunk, ...more] = openParquet(path).groups.flatMap((g) => g.structs(GROUP.columns));
    // A filter of only some of the values would hide the others from readers.
    const filter = chunk && more.length === 0 && parquet.bloomFilterOf(parquet.columnOf(chunk));
    if (!filter) return undefined;
    return (await readFile(path)).subarray(filter.start, filter.start + filter.length);
  } finally {
    await rm(path, { force: true });
  }
}

/** Adds filters to a staged file of these `fields`, between its pages and its footer. */
export async function addBloomFilters(
  engine: Engine,
  path: string,
  fields: readonly Field[],
  wanted: readonly BloomColumn[],
): Promise<void> {
  const { footer, groups } = openParquet(path);
  const leafIds = parquet.leafIdsOf(footer);
  const aliases = fields.map((_, index) => `c${index}`).join(', ');
  const stored = readFooterBytes(path);
  const footerStart = stored.sizeBytes - stored.footer.length - PARQUET_TRAILER_BYTES;
  const filters: Buffer[] = [];
  let position = footerStart;
  let firstRow = 0;
  for (const group of groups) {
    const endRow = firstRow + (group.integer(GROUP.rows) ?? 0);
    const chunks = group.structs(GROUP.columns);
    for (const each of wanted) {
      const top = fields.findIndex((field) => field === each.column.path[0]);
      const rows = `SELECT c${top} AS x FROM ${readParquetSql([path])} AS stored(${aliases})
        WHERE file_row_number >= ${firstRow} AND file_row_number < ${endRow}`;
      const chunk = required(chunks[leafIds.indexOf(each.column.field.id)], 'column chunk');
      const column = parquet.columnOf(chunk);
      const filter = await filterOf(engine, rows, each, column.integer(COLUMN.values) ?? 0);
      if (!filter) continue;
      chunk.setStruct(CHUNK.meta, parquet.placeBloomFilter(column, position, filter.length));
      filters.push(Buffer.from(filter));
      position += filter.length;
    }
    group.setStructs(GROUP.columns, chunks);
    firstRow = endRow;
  }
  const file = await open(path, 'a');
  try {
    await file.truncate(footerStart);
    for (const filter of filters) await file.writeFile(filter);
    await file.writeFile(parquet.encodeFooter(footer.setStructs(FILE.groups, groups)));
  } finally {
    await file.close();
  }
}
