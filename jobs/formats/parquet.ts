import type { EngineColumn } from '../../catalog/engine/engine.js';
import { quoteIdentifier, readParquetSql } from '../../catalog/engine/sql-text.js';
import { ParquetSources, sourcesSql } from '../../catalog/table/scan/parquet-sources.js';
import { groupBy } from '../../config/collections.js';
import { type FileRows, perFileSql, type ReadRequest } from './reader.js';
import { reading } from './source-file.js';
import { unionOfFiles } from './typing/seen-columns.js';

/** Given several files at once, DuckDB would cast them all to the first one's types. */
export async function readParquet({
  engine,
  files,
  fileIndex,
  choices,
}: ReadRequest): Promise<FileRows> {
  const sources = new ParquetSources(engine);
  const described = [];
  for (const [index, file] of files.entries()) {
    described.push({ file, index, source: await reading(file, () => sources.open(file.path)) });
  }
  const parts = [];
  const fileColumns = new Map<number, EngineColumn[]>();
  for (const same of groupBy(described, ({ source }) => source.layout).values()) {
    const { file, source: first } = same[0];
    const columns = await reading(file, () =>
      engine.describe(`FROM ${readParquetSql([first.path])}`),
    );
    for (const { index } of same) fileColumns.set(index, columns);
    const { from, columnSql } = sourcesSql(same.map(({ source }) => source));
    const selected = [
      ...columns.map(({ name }, index) => `${columnSql(index)} AS ${quoteIdentifier(name)}`),
      ...(fileIndex ? [`${perFileSql(same.map(({ index }) => index))} AS ${fileIndex}`] : []),
    ];
    const sql = `SELECT ${selected.join(', ')} FROM ${from}`;
    parts.push({ from: `(${sql})`, columns: await engine.describe(sql) });
  }
  return { sql: await unionOfFiles(engine, parts, { choices }), fileColumns };
}
