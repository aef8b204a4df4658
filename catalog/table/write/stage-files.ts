import { rm } from 'node:fs/promises';
import { mapParallel } from '../../../config/collections.js';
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
}

interface Staged {
  readonly path: string;
  readonly rowCount: number;
  readonly sizeBytes: number;
}

/** Consecutive rows of a relation that numbers them. */
interface RowRange {
  readonly relation: string;
  readonly rowNumber: string;
  readonly first: number;
  readonly count: number;
}

/** Up to this multiple of the target size, a file is not worth cutting. */
export const OVERSIZE = 1.25;

const PARALLEL_WRITES = 2;

/** DuckDB's row groups, and the step by which they can be made smaller. */
const [GROUP_ROWS, GROUP_STEP] = [122_880, 2048];

/** A key as a folder name: short, unambiguous, and safe on a file system that ignores case. */
function folderSql({ sql, type }: Staging['keys'][number]): string {
  if (['int', 'long', 'date', 'boolean'].includes(type.kind)) return sql;
  const text = `(${sql})::VARCHAR`;
  return `CASE WHEN strlen(${text}) < 64 THEN 'x' || hex(${text}) ELSE sha256(${text}) END`;
}

class Stager {
  private readonly columns: string;
  private readonly keyNames: string[];
  private readonly keyedColumns: string;

  constructor(
    private readonly engine: Engine,
    private readonly staging: Staging,
  ) {
    this.columns = staging.fields.map(({ name }) => quoteIdentifier(name)).join(', ');
    const keys = staging.keys.map((key) => ({ key, name: engine.uniqueName('key') }));
    this.keyNames = keys.map(({ name }) => name);
    const keyed = keys.map(({ key, name }) => `${folderSql(key)} AS ${name}`);
    this.keyedColumns = [this.columns, ...keyed].join(', ');
  }

  /** One pass over the rows, with memory for one row group to a partition. */
  async streamed(sql: string): Promise<Staged[]> {
    const { orderBy } = this.staging;
    const query = `SELECT ${this.keyedColumns} FROM (${sql}) ${orderBy ? `ORDER BY ${orderBy}` : ''}`;
    const split = this.keyNames.length > 0 ? `, PARTITION_BY (${this.keyNames.join(', ')})` : '';
    return this.cutOversized(await this.copy(query, split));
  }

  /** DuckDB cannot keep an order while it splits its output, so the sorted rows are stored first. */
  async sorted(sql: string): Promise<Staged[]> {
    const { orderBy = '', expectedBytes = 0 } = this.staging;
    const table = this.engine.uniqueName('sorted');
    await this.engine.run(`CREATE TABLE ${table} AS SELECT ${this.keyedColumns} FROM (${sql})
      ORDER BY ${[...this.keyNames, orderBy].join(', ')}`);
    // Renamed by position, since a column of the user's may be called rowid.
    const aliases = this.staging.fields.map((_, index) => `c${index}`);
    const relation = `(SELECT rowid, * FROM ${table} AS stored(${aliases.join(', ')}))
      AS numbered(${table}_row, ${this.columns})`;
    const ranges = await this.engine.rows(`SELECT min(${table}_row), count(*) FROM ${relation}
      GROUP BY (${this.keyNames.join(', ')}) HAVING count(*) > 0`);
    const totalRows = ranges.reduce((sum, [, count]) => sum + Number(count), 0);
    const slices = ranges.flatMap(([first, count]) => {
      const range = {
        relation,
        rowNumber: `${table}_row`,
        first: Number(first),
        count: Number(count),
      };
      return this.slice(range, (expectedBytes * range.count) / totalRows);
    });
    const files = await this.copyRanges(slices);
    await this.engine.dropTable(table);
    return this.cutOversized(files);
  }

  private slice(range: RowRange, bytes: number): RowRange[] {
    const { targetBytes } = this.staging;
    const wanted = bytes <= targetBytes * OVERSIZE ? 1 : Math.ceil(bytes / targetBytes - 0.1);
    const parts = Math.min(range.count, wanted);
    const edge = (part: number) => range.first + Math.floor((range.count * part) / parts);
    return Array.from({ length: parts }, (_, part) => ({
      ...range,
      first: edge(part),
      count: edge(part + 1) - edge(part),
    }));
  }

  private async cutOversized(files: readonly Staged[]): Promise<Staged[]> {
    const aliases = this.staging.fields.map((_, index) => `c${index}`).join(', ');
    const rowNumber = this.engine.uniqueName('row');
    const result: Staged[] = [];
    for (const file of files) {
      const relation = `(SELECT file_row_number, * FROM ${readParquetSql([file.path])} AS f(${aliases}))
        AS numbered(${rowNumber}, ${this.columns})`;
      const slices = this.slice(
        { relation, rowNumber, first: 0, count: file.rowCount },
        file.sizeBytes,
      );
      const smallerGroups = this.groupOption(file);
      const fits = slices.length === 1 && !smallerGroups;
      result.push(...(fits ? [file] : await this.copyRanges(slices, smallerGroups)));
      if (!fits) await rm(file.path);
    }
    return result;
  }

  /** DuckDB limits a row group's bytes only if it may reorder rows, so they are limited by rows. */
  private groupOption({ rowCount, sizeBytes }: Staged): string {
    const fitting = (this.staging.rowGroupBytes * rowCount) / sizeBytes;
    const rows = Math.max(1, Math.floor(fitting / GROUP_STEP)) * GROUP_STEP;
    const oversized = Math.min(rowCount, GROUP_ROWS) > Math.max(rows, fitting * OVERSIZE);
    return oversized ? `, ROW_GROUP_SIZE ${rows}` : '';
  }

  private async copyRanges(ranges: readonly RowRange[], options = ''): Promise<Staged[]> {
    const files = await mapParallel(
      ranges,
      PARALLEL_WRITES,
      ({ relation, rowNumber, first, count }) =>
        this.copy(
          `SELECT ${this.columns} FROM ${relation}
        WHERE ${rowNumber} >= ${first} AND ${rowNumber} < ${first + count}`,
          options,
        ),
    );
    return files.flat();
  }

  private async copy(query: string, moreOptions = ''): Promise<Staged[]> {
    const target = quoteString(this.engine.scratchPath('staged'));
    const written = await this.engine.rows(
      `COPY (${query}) TO ${target} (${this.staging.options}, RETURN_STATS${moreOptions})`,
    );
    return written
      .map(([path, rows, size]) => ({
        path: String(path),
        rowCount: Number(rows),
        sizeBytes: Number(size),
      }))
      .filter(({ rowCount }) => rowCount > 0);
  }
}

/** Writes the rows of `sql` to files in the engine's scratch folder, and returns their paths. */
export async function stageFiles(engine: Engine, sql: string, staging: Staging): Promise<string[]> {
  const { orderBy, keys, expectedBytes = 0, targetBytes } = staging;
  const stager = new Stager(engine, staging);
  const oneFile = keys.length === 0 && expectedBytes <= targetBytes * OVERSIZE;
  const files = await (orderBy && !oneFile ? stager.sorted(sql) : stager.streamed(sql));
  return files.map(({ path }) => path);
}
