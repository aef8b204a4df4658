import { randomUUID } from 'node:crypto';
import { rm, stat } from 'node:fs/promises';
import { z } from 'zod';
import { quoteIdentifier } from '../../catalog/engine/sql-text.js';
import { partitionFolder } from '../../catalog/format/hive-folders.js';
import { textSql } from '../../catalog/sql/result-text.js';
import { isInside, joinLocation, toLocation } from '../../catalog/storage/location.js';
import type { FileInfo } from '../../catalog/storage/storage.js';
import { mapParallel, sumOf } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import type { Export } from '../bookmarks/export-store.js';
import { endingFor, outputOptions, writeRowsTo } from '../formats/write-file.js';
import type { Rows } from '../frame/relation.js';
import { partsOf } from '../frame/types.js';
import { columnsOf, named } from '../frame/values.js';
import type { JobHost } from '../job-context.js';
import type { WriteContext } from '../table-writes.js';
import { Exports, isPendingFile, newHiddenLocation } from './exports.js';
import { spreadSql } from './table-target.js';

export const writeFilesOptions = z.strictObject({
  ...outputOptions.shape,
  partitionBy: z
    .array(z.string().min(1))
    .readonly()
    .default([])
    .describe('Columns that become `key=value` folders'),
  mode: z
    .enum(['append', 'overwrite', 'overwrite-partitions'])
    .default('append')
    .describe(
      'Whether to delete the earlier files of the folder, or of the partitions that get rows. Only files that Firn wrote are deleted',
    ),
});

export type WriteFilesOptions = z.input<typeof writeFilesOptions>;

export interface WriteFilesResult {
  readonly location: string;
  readonly rowsWritten: number;
  readonly filesWritten: number;
  readonly bytesWritten: number;
}

interface Staged {
  readonly path: string;
  /** Where it waits for the commit. */
  readonly hidden: string;
  readonly location: string;
}

const OWN_NAME = /\/part-[\da-f-]{36}\.[a-z.2]+$/;

/** Files that a job writes. They wait in scratch space until it commits. */
export class FileTargets {
  private staged: Staged[] = [];
  private replaced: string[] = [];
  private stored?: Export;
  private nextExportId = randomUUID();
  readonly exports: Exports;
  readonly totals = { rowsWritten: 0, filesWritten: 0, bytesWritten: 0 };

  constructor(
    private readonly context: WriteContext,
    private readonly host: JobHost,
    private readonly isDryRun: boolean,
  ) {
    this.exports = new Exports(context.storage, host);
  }

  /** The identity of a folder that a job may put files in or take them from. */
  async folderAt(path: string): Promise<string> {
    const folder = await this.context.storage.identify(toLocation(path));
    await this.host.requireNoTable(folder);
    return folder;
  }

  /** Without the hidden files of exports, which are theirs alone to delete. */
  async list(folder: string): Promise<FileInfo[]> {
    const files: FileInfo[] = [];
    for await (const file of this.context.storage.list(folder, (each) => !isPendingFile(each)))
      files.push(file);
    return files;
  }

  /** `rows.from` must be SQL that the engine can run. */
  async write(
    path: string,
    rows: Rows,
    options: z.output<typeof writeFilesOptions>,
  ): Promise<WriteFilesResult> {
    const { engine } = this.context;
    const [location, ending] = [await this.folderAt(path), endingFor(options)];
    // A script may have caught a failure to finish, and an overwrite must see every committed file.
    await this.exports.finish();
    const files: (Staged & { rows: number; bytes: number })[] = [];
    await this.eachPart(rows, options.partitionBy, async (sql, folders) => {
      const scratch = engine.scratchPath('output');
      const count = await writeRowsTo(engine, sql, scratch, options);
      const target = joinLocation(location, ...folders, `part-${randomUUID()}${ending}`);
      if (count > 0)
        files.push({
          path: scratch,
          hidden: newHiddenLocation(location),
          location: target,
          rows: count,
          bytes: (await stat(scratch)).size,
        });
    });
    if (options.mode !== 'append') {
      const folders =
        options.mode === 'overwrite'
          ? [location]
          : files.map((file) => file.location.replace(OWN_NAME, ''));
      const isReplaced = (file: { location: string }) =>
        OWN_NAME.test(file.location) && folders.some((folder) => isInside(file.location, folder));
      this.replaced.push(
        ...(await this.list(location)).filter(isReplaced).map((file) => file.location),
      );
      this.staged = this.staged.filter((file) => !isReplaced(file));
    }
    this.staged.push(...files);
    const result = {
      rowsWritten: sumOf(files, (file) => file.rows),
      filesWritten: files.length,
      bytesWritten: sumOf(files, (file) => file.bytes),
    };
    for (const key of ['rowsWritten', 'filesWritten', 'bytesWritten'] as const)
      this.totals[key] += result[key];
    return { location, ...result };
  }

  /** At once, since a sample is most wanted from a run that goes on to fail. */
  async writeSample(path: string, sql: string): Promise<void> {
    if (this.isDryRun) return;
    const { engine, storage } = this.context;
    const [folder, scratch] = [await this.folderAt(path), engine.scratchPath('sample')];
    await writeRowsTo(engine, sql, scratch, { format: 'jsonl' });
    await storage.moveIn(scratch, joinLocation(folder, `sample-${randomUUID()}.jsonl`));
  }

  get isPending(): boolean {
    return this.staged.length + this.replaced.length > 0;
  }

  /** What the next commit must name for the pending files to appear. */
  get exportId(): string | undefined {
    return this.isPending ? this.nextExportId : undefined;
  }

  /** Before the commit: makes the files durable, under names that readers skip. */
  async storeHidden(): Promise<void> {
    if (!this.isPending) return;
    const moves = this.staged.map(({ hidden, location }) => ({ from: hidden, to: location }));
    this.stored = { id: this.nextExportId, moves, replaced: [...new Set(this.replaced)] };
    this.nextExportId = randomUUID();
    await this.host.recordExport(this.stored);
    await mapParallel(this.staged, 8, ({ path, hidden }) =>
      this.context.storage.moveIn(path, hidden),
    );
  }

  /** As soon as the commit has landed, so that no later failure deletes its files. */
  markCommitted(): void {
    const stored = this.takeStored();
    if (stored) this.exports.markCommitted(stored);
  }

  /** What may have committed, or cannot be deleted now, is left to the job's next run. */
  async abort({ mayHaveCommitted = false } = {}): Promise<void> {
    const paths = this.staged.map(({ path }) => path);
    const stored = this.takeStored();
    await Promise.all(paths.map((path) => rm(path, { force: true })));
    if (stored && !mayHaveCommitted) await this.exports.undo(stored).catch(() => undefined);
  }

  private takeStored(): Export | undefined {
    const { stored } = this;
    this.stored = undefined;
    this.staged = [];
    this.replaced = [];
    return stored;
  }

  private async eachPart(
    rows: Rows,
    partitionBy: readonly string[],
    write: (sql: string, folders: string[]) => Promise<void>,
  ) {
    const { engine } = this.context;
    const columns = columnsOf(rows);
    const keys = partitionBy.map((name) => {
      const column = named(columns, name);
      if (column && partsOf(column.type).length === 0) return column;
      throw new FirnError('INVALID_ARGUMENT', `There is no plain column ${name} to partition by`);
    });
    const spread = spreadSql(rows);
    if (keys.length === 0 && !spread) return write(`FROM ${rows.from}`, []);
    const kept = columns.filter((column) => !keys.includes(column));
    if (kept.length === 0)
      throw new FirnError('INVALID_ARGUMENT', 'The files would have no column left');

    // Stored in the order of their files, so that each is one range of rows.
    const table = engine.uniqueName('output');
    const parts = [...keys.map(({ sql, type }) => textSql(sql, type)), spread ?? '0'];
    const names = parts.map((_, index) => `key${index}`).join(', ');
    const selected = [
      ...parts.map((sql, index) => `${sql} AS key${index}`),
      ...kept.map(({ sql }, index) => `${sql} AS c${index}`),
    ];
    await engine.run(
      `CREATE TABLE ${table} AS FROM (SELECT ${selected.join(', ')}, row_number() OVER () AS place FROM ${rows.from}) ORDER BY ${names}, place`,
    );
    const restored = kept
      .map(({ name }, index) => `c${index} AS ${quoteIdentifier(name)}`)
      .join(', ');
    const ranges = await engine.rows(
      `SELECT min(rowid), max(rowid), ${names} FROM ${table} GROUP BY ${names}`,
    );
    await mapParallel(ranges, 2, ([first, last, ...values]) => {
      const folders = keys.map(({ name }, index) =>
        partitionFolder(name, typeof values[index] === 'string' ? values[index] : null),
      );
      return write(
        `SELECT ${restored} FROM (FROM ${table} WHERE rowid BETWEEN ${String(first)} AND ${String(last)})`,
        folders,
      );
    });
    await engine.dropTable(table);
  }
}
