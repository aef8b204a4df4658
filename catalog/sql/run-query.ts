import type { EngineOptions } from '../engine/engine-options.js';
import { Engine, type EngineColumn } from '../engine/engine.js';
import type { Storage } from '../storage/storage.js';
import { verifyAll } from '../storage/watch-files.js';
import type { TableReader } from '../table/catalog.js';
import type { OpenScan } from '../table/scan/open-scan.js';
import { openRelations, planQuery } from './open-query.js';
import { QueryResult } from './query-result.js';

/** As DuckDB does for a subquery: a second `a` becomes `a_1`. */
export function withUniqueNames(columns: readonly EngineColumn[]): EngineColumn[] {
  const taken = new Set<string>();
  return columns.map((column) => {
    let { name } = column;
    for (let count = 1; taken.has(name); count++) name = `${column.name}_${count}`;
    taken.add(name);
    return { ...column, name };
  });
}

/**
 * Prepares a user's query in an engine that can reach only the files of the tables it names. The
 * caller must close the result.
 */
export async function runQuery(
  { catalog, storage }: { catalog: TableReader; storage: Storage },
  options: EngineOptions,
  text: string,
  signal?: AbortSignal,
): Promise<QueryResult> {
  const query = await planQuery(catalog, options, text, { signal });
  const engine = await Engine.open(options, signal);
  const opened: OpenScan[] = [];
  const close = async () => {
    await engine.close();
    for (const scan of opened.splice(0)) scan.release();
  };
  try {
    const scans = await openRelations({ storage, engine }, query, opened);
    const outputPath = engine.scratchPath('result');
    await engine.confine([outputPath, ...opened.flatMap(({ paths }) => paths)]);
    const columns = withUniqueNames(await engine.describe(query.sql));
    const source = { engine, sql: query.sql, outputPath, verify: verifyAll(opened) };
    return new QueryResult(source, columns, scans, close);
  } catch (error) {
    await close();
    throw error;
  }
}
