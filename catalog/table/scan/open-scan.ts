import { FirnError } from '../../../config/errors.js';
import { sqlType, whyUnsupported } from '../../engine/engine-types.js';
import type { Engine } from '../../engine/engine.js';
import { quoteIdentifier } from '../../engine/sql-text.js';
import { isDeletionVector } from '../../format/content-file.js';
import { nameMappingOf } from '../../format/name-mapping.js';
import type { TableMetadata } from '../../format/table-metadata.js';
import type { Field } from '../../format/types.js';
import type { Storage } from '../../storage/storage.js';
import type { Verify } from '../../storage/watch-files.js';
import { survivorsSql } from './deletes-sql.js';
import { loadVectors } from './deletion-vectors.js';
import { type FileSources, openSources, requireReadable } from './file-sources.js';
import { filesSql } from './files-sql.js';
import type { ScanTask } from './plan-scan.js';

/** What reading or writing rows takes. */
export interface DataContext {
  readonly storage: Storage;
  readonly engine: Engine;
}

export interface OpenScan {
  /** A query, valid on the context's engine until `release`, for the rows that are not deleted. */
  readonly sql: string;
  /** Every local file that the query reads. */
  readonly paths: readonly string[];
  /** For files that others may change: to be called once the rows have been read. */
  readonly verify?: Verify;
  release(): void;
}

export interface TableScan extends OpenScan, Pick<FileSources, 'sources'> {}

/** A query with these columns and no rows. A column that cannot be read shows as text. */
export function noRowsSql(fields: readonly Field[]): string {
  const columns = fields.map((field) => {
    const type = whyUnsupported([field]) ? 'VARCHAR' : sqlType(field.type);
    return `NULL::${type} AS ${quoteIdentifier(field.name)}`;
  });
  return `SELECT ${columns.join(', ')} WHERE false`;
}

/**
 * The one way in which rows are read. `fields` are a schema's columns, and may include the
 * reserved ones for a row's file, position and lineage.
 */
export async function openScan(
  context: DataContext,
  table: TableMetadata,
  fields: readonly Field[],
  tasks: readonly ScanTask[],
): Promise<TableScan> {
  const clash = whyUnsupported(fields.map((field) => ({ ...field, type: { kind: 'int' } })));
  if (clash) throw new FirnError('UNSUPPORTED', `${clash}, which SQL cannot tell apart`);
  if (tasks.length === 0) {
    return { sql: noRowsSql(fields), paths: [], sources: new Map(), release: () => undefined };
  }

  const deletes = new Set(tasks.flatMap((task) => task.deletes));
  requireReadable([...tasks, ...deletes]);
  const entries = [...tasks, ...deletes].filter(({ file }) => !isDeletionVector(file));
  const { sources, release } = await openSources(context, table, entries);
  try {
    const files = { table, sources };
    const columns = fields.map((field, index) => ({ as: `column${index}`, field }));
    const whole = tasks.filter((task) => task.deletes.length === 0);
    const holed = tasks.filter((task) => task.deletes.length > 0);
    const parts = whole.length > 0 ? [filesSql(files, whole, columns, nameMappingOf(table))] : [];
    if (holed.length > 0) {
      const vectors = await loadVectors(context, holed);
      parts.push(survivorsSql(files, holed, columns, vectors));
    }
    const names = fields.map(({ name }) => quoteIdentifier(name)).join(', ');
    return {
      sql: `SELECT * FROM (${parts.join('\nUNION ALL ')}) AS scan(${names})`,
      paths: [...sources.values()].map(({ path }) => path),
      sources,
      release,
    };
  } catch (error) {
    release();
    throw error;
  }
}

/** Runs `use` on the query for these tasks' rows. */
export async function withScan<T>(
  context: DataContext,
  table: TableMetadata,
  fields: readonly Field[],
  tasks: readonly ScanTask[],
  use: (sql: string, sources: FileSources['sources']) => Promise<T>,
): Promise<T> {
  const scan = await openScan(context, table, fields, tasks);
  try {
    return await use(scan.sql, scan.sources);
  } finally {
    scan.release();
  }
}
