import { rm } from 'node:fs/promises';
import type { Engine } from '../../engine/engine.js';
import { quoteIdentifier, quoteString, readParquetSql } from '../../engine/sql-text.js';
import type { Field, PrimitiveType } from '../../format/types.js';

/** How to cut rows into local Parquet files. */
export interface Staging {
  readonly fields: readonly Field[];
  /** COPY options. */
  readonly options: string;
  /** Rows that differ in any of these expressions go to different files. */
  readonly keys: readonly { readonly sql: string; readonly type: PrimitiveType }[];
  /** An ORDER BY list. The files of a partition then cover consecutive ranges of it. */
  readonly orderBy?: string;
  readonly targetBytes: number;
  readonly rowGroupBytes: number;
  /** The expected size of all the files. It spares writing rows twice to learn how they compress. */
  readonly expectedBytes?: number;
  /** Edits a file in place. What it adds counts towards the target size. */
  readonly finish: (path: string) => Promise<void>;
}

export interface Staged {
  readonly path: string;
  readonly rowCount: number;
  readonly sizeBytes: number;
}

/** A relation with the columns being written, and one more that numbers its rows. */
export interface NumberedRows {
  readonly relation: string;
  readonly rowNumber: string;
}

/** A key as a folder name: short, unambiguous, and safe on a file system that ignores case. */
function folderSql({ sql, type }: Staging['keys'][number]): string {
  if (['int', 'long', 'date', 'boolean'].includes(type.kind)) return sql;
  const text = `(${sql})::VARCHAR`;
  return `CASE WHEN strlen(${text}) < 64 THEN 'x' || hex(${text}) ELSE sha256(${text}) END`;
}

/** One attempt at staging rows: the SQL that its steps share, and the files that they have made. */
export class Stager {
  readonly columns: string;
  readonly keyNames: readonly string[];
  /** A select list that gives the keys their names. */
  readonly keyColumns: readonly string[];
  private readonly paths: string[] = [];

  constructor(
    readonly engine: Engine,
    readonly staging: Staging,
  ) {
    this.columns = staging.fields.map(({ name }) => quoteIdentifier(name)).join(', ');
    this.keyNames = staging.keys.map(() => engine.uniqueName('key'));
    this.keyColumns = staging.keys.map((key, i) => `${folderSql(key)} AS ${this.keyNames[i]}`);
  }

  newPath(): string {
    const path = this.engine.scratchPath('staged');
    this.paths.push(path);
    return path;
  }

  /** Columns are renamed by position, since one of the user's may be called like `number`. */
  numbered(source: string, number: 'rowid' | 'file_row_number'): NumberedRows {
    const aliases = this.staging.fields.map((_, index) => `c${index}`).join(', ');
    const rowNumber = this.engine.uniqueName('row');
    const relation = `(SELECT ${number}, * FROM ${source} AS stored(${aliases}))
      AS numbered(${rowNumber}, ${this.columns})`;
    return { relation, rowNumber };
  }

  rowsOf(path: string): NumberedRows {
    return this.numbered(readParquetSql([path]), 'file_row_number');
  }

  /** Files without rows are left out. */
  async copy(query: string, ...moreOptions: string[]): Promise<Staged[]> {
    const options = [this.staging.options, 'RETURN_STATS', ...moreOptions].join(', ');
    const written = await this.engine.rows(
      `COPY (${query}) TO ${quoteString(this.newPath())} (${options})`,
    );
    return written
      .map(([path, rows, size]) => ({
        path: String(path),
        rowCount: Number(rows),
        sizeBytes: Number(size),
      }))
      .filter(({ rowCount }) => rowCount > 0);
  }

  async discard(): Promise<void> {
    for (const path of this.paths) await rm(path, { recursive: true, force: true });
  }
}
