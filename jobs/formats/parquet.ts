import type { EngineColumn } from '../../catalog/engine/engine.js';
import { quoteIdentifier, readParquetSql } from '../../catalog/engine/sql-text.js';
import {
  type ParquetSource,
  ParquetSources,
  sourcesSql,
} from '../../catalog/table/scan/parquet-sources.js';
import { groupBy } from '../../config/collections.js';
import { FirnError, hasCode } from '../../config/errors.js';
import { findFineTimes } from './parquet-times.js';
import { type FileRows, perFileSql, type ReadRequest } from './reader.js';
import { reading, type SourceFile } from './source-file.js';
import { unionOfFiles } from './typing/seen-columns.js';

interface Opened {
  readonly file: SourceFile;
  readonly index: number;
  readonly source: ParquetSource;
}

async function openAll({ engine, files, note }: ReadRequest): Promise<Opened[]> {
  const byNanos = new Map<string, ParquetSources>();
  const sourcesFor = (nanos: readonly number[]) => {
    const sources = byNanos.get(nanos.join()) ?? new ParquetSources(engine, () => nanos);
    byNanos.set(nanos.join(), sources);
    return sources;
  };
  const opened: Opened[] = [];
  for (const [index, file] of files.entries()) {
    const source = await reading(file, async () => {
      const plain = await sourcesFor([]).open(file.path);
      const { nanos, cut } = await findFineTimes(file.path, plain.leaves);
      for (const name of cut)
        note(
          `Times in the column ${name} are cut to microseconds, so some that differ may become equal`,
        );
      return nanos.length > 0 ? sourcesFor(nanos).open(file.path) : plain;
    });
    opened.push({ file, index, source });
  }
  return opened;
}

/** The engine's own error names a scratch file, or none. */
async function faultAmong({ engine }: ReadRequest, opened: readonly Opened[]): Promise<unknown> {
  for (const { file, source } of opened) {
    const sql = `SELECT max(hash(COLUMNS(*))) FROM ${readParquetSql([source.path])}`;
    const fault = await engine.run(sql).catch((error: unknown) => error);
    if (!hasCode(fault, 'QUERY_FAILED', 'STORAGE_FAILED')) continue;
    const problem = fault.problem.replaceAll(source.path, file.name);
    return new FirnError('INVALID_INPUT', `Cannot read ${file.name}: ${problem}`, { cause: fault });
  }
  return undefined;
}

/** Given several files at once, DuckDB would cast them all to the first one's types. */
export async function readParquet(request: ReadRequest): Promise<FileRows> {
  const { engine, fileIndex } = request;
  const described = await openAll(request);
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
  return {
    sql: await unionOfFiles(engine, parts, request),
    fileColumns,
    findFault: () => faultAmong(request, described),
  };
}
