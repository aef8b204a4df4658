import { NO_ID } from '../format/parquet-schema.js';
import { listColumns } from '../format/schema.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { choiceProperty, countProperty } from '../format/table-properties.js';
import { childrenOf, type Field } from '../format/types.js';
import { quoteString } from './sql-text.js';

/** The FIELD_IDS option of COPY. Fields without an id are written without one. */
export function fieldIdsSql(fields: readonly Field[]): string {
  const members = (parent: readonly Field[]): string[] =>
    parent.flatMap(({ id, name, type }) => {
      const own = id === NO_ID ? [] : [`__duckdb_field_id: ${id}`];
      const inner = [...own, ...members(childrenOf(type))];
      return inner.length > 0 ? [`${quoteString(name)}: {${inner.join(', ')}}`] : [];
    });
  const all = members(fields);
  return all.length > 0 ? `{${all.join(', ')}}` : 'map()';
}

export const hasFixedColumns = (fields: readonly Field[]) =>
  listColumns(fields).some(({ field }) => field.type.kind === 'fixed');

/** A COPY option for rows that may hold a -0, which a dictionary would not keep apart from 0. */
export const NO_DICTIONARY = 'DICTIONARY_SIZE_LIMIT 0';

const CODECS = ['zstd', 'snappy', 'gzip', 'brotli', 'lz4', 'lz4_raw', 'uncompressed'] as const;

export const codecOf = (table: TableMetadata) =>
  choiceProperty(table, 'write.parquet.compression-codec', CODECS);

export const rowGroupBytes = (table: TableMetadata) =>
  Math.max(1, countProperty(table, 'write.parquet.row-group-size-bytes', 128 * 2 ** 20));

/** COPY options for a Parquet file of these columns, by the table's `write.parquet.*`. */
export function parquetOptionsSql(table: TableMetadata, fields: readonly Field[]): string {
  const codec = codecOf(table);
  const level = countProperty(table, 'write.parquet.compression-level', 1);
  return [
    'FORMAT parquet',
    `FIELD_IDS ${fieldIdsSql(fields)}`,
    `COMPRESSION '${codec}'`,
    ...(codec === 'zstd' ? [`COMPRESSION_LEVEL ${level}`] : []),
    // DuckDB's own would be for other columns than the table asks for.
    'WRITE_BLOOM_FILTER false',
  ].join(', ');
}
