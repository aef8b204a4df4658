import type { EngineColumn } from '../../catalog/engine/engine.js';
import { quoteIdentifier, readParquetSql } from '../../catalog/engine/sql-text.js';
import { parseParquetLayout } from '../../catalog/format/parquet-schema.js';
import { readFooterBytes } from '../../catalog/table/parquet-files.js';
import { groupBy } from '../../config/collections.js';
import { unionSql } from '../frame/unify.js';
import { type FileRows, perFileSql, type ReadRequest } from './reader.js';
import { reading } from './source-file.js';

/** Given several files at once, DuckDB would cast them all to the first one's types. */
export async function readParquet({
  engine,
  files,
  fileIndex,
  choices,
}: ReadRequest): Promise<FileRows> {
  const described = [];
  for (const [index, file] of files.entries()) {
    const layout = await reading(file, () => {
      const { footer } = readFooterBytes(file.path);
      return footer.toString('latin1', 0, parseParquetLayout(footer).length);
    });
    described.push({ ...file, index, layout });
  }
  const parts = [];
  const fileColumns = new Map<number, EngineColumn[]>();
  for (const same of groupBy(described, ({ layout }) => layout).values()) {
    const source = readParquetSql(same.map(({ path }) => path));
    const columns = await reading(same[0], () => engine.describe(`FROM ${source}`));
    for (const { index } of same) fileColumns.set(index, columns);
    // Renamed by position, since a column of the user's may be called file_index.
    const selected = [
      ...columns.map(({ name }, index) => `c${index} AS ${quoteIdentifier(name)}`),
      ...(fileIndex ? [`${perFileSql(same.map(({ index }) => index))} AS ${fileIndex}`] : []),
    ];
    const sql = `SELECT ${selected.join(', ')} FROM ${source} AS f(${columns.map((_, index) => `c${index}`).join(', ')})`;
    parts.push({ from: `(${sql})`, columns: await engine.describe(sql) });
  }
  return { sql: unionSql(parts, { choices }), fileColumns };
}
