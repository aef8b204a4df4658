import type { EngineOptions } from '../catalog/engine/engine-options.js';
import { schemaOf } from '../catalog/engine/engine-types.js';
import { withSqlNames } from '../catalog/engine/sql-names.js';
import { parsePartitionSpec } from '../catalog/format/partition-syntax.js';
import {
  currentSchema,
  defaultSpec,
  type TableMetadata,
} from '../catalog/format/table-metadata.js';
import { type TableName, tableNameText } from '../catalog/format/table-name.js';
import { transformText } from '../catalog/format/transforms.js';
import type { Field } from '../catalog/format/types.js';
import { compileFilter, compileValue } from '../catalog/sql/pushed-filters.js';
import { storedFields } from '../catalog/table/rows/row-change.js';
import { addFiles } from '../catalog/table/adopt/add-files.js';
import { ADOPTION } from '../catalog/table/adopt/adoption-mark.js';
import type { Table, TableReader, Warehouse } from '../catalog/table/catalog.js';
import { parentOf } from '../catalog/table/commit/add-snapshot.js';
import { evolveSchema } from '../catalog/table/commit/evolve-schema.js';
import { Transaction } from '../catalog/table/commit/transaction.js';
import {
  appendFiles,
  overwriteTable,
  requireRowsUnchanged,
} from '../catalog/table/commit/write-steps.js';
import type { PendingWrite } from '../catalog/table/rows/row-change.js';
import {
  deleteFiles,
  deleteRows,
  overwritePartitions,
  overwriteWhere,
  updateRows,
} from '../catalog/table/rows/row-commands.js';
import { upsertRows } from '../catalog/table/rows/upsert.js';
import type { DataContext } from '../catalog/table/scan/open-scan.js';
import { defineTable } from '../catalog/table/table-definition.js';
import { writeDataFiles } from '../catalog/table/write/write-files.js';
import { sumOf } from '../config/collections.js';
import { FirnError, hasCode } from '../config/errors.js';
import { counted, type Report } from '../config/report.js';
import { formatSize } from '../config/units.js';
import type { WriteOptions, WriteResult } from './write-options.js';

export interface WriteContext extends Warehouse, DataContext {
  readonly engineOptions: EngineOptions;
  readonly signal: AbortSignal;
  /** Called before the commit that completes the work. */
  readonly beforeLastCommit?: () => void;
}

function requireValidOptions({ mode = 'append', key, where }: WriteOptions): void {
  const refuse = (problem: string) => new FirnError('INVALID_ARGUMENT', problem);
  if (key && mode !== 'upsert') throw refuse(`A key is for the mode upsert, not ${mode}`);
  if (where !== undefined && mode !== 'overwrite')
    throw refuse(`A filter is for the mode overwrite, not ${mode}`);
}

/** Passing over it would leave the user believing that the table is partitioned so. */
function requireSamePartitioning({ name, metadata }: Table, terms: readonly string[]): void {
  const [given, own] = [
    parsePartitionSpec(currentSchema(metadata), terms),
    defaultSpec(metadata),
  ].map(({ fields }) =>
    fields
      .flatMap(({ sourceId, transform }) =>
        transform.kind === 'void' ? [] : `${sourceId} ${transformText(transform)}`,
      )
      .join(),
  );
  if (given === own) return;
  const problem = `${tableNameText(name)} exists and is not partitioned by ${terms.join(', ')}`;
  throw new FirnError('INVALID_ARGUMENT', `${problem}; \`firn table alter\` changes that`);
}

/** Columns are matched without regard to case, which would confuse those that differ in it. */
function evolution({ name, metadata }: Table, incoming: readonly Field[]) {
  const named = withSqlNames(metadata);
  const step = evolveSchema(named, incoming);
  if (!step || named === metadata) return step;
  const problem = `Cannot evolve ${tableNameText(name)}: some of its columns differ only in case`;
  throw new FirnError('UNSUPPORTED', `${problem}; \`firn table alter\` changes its schema`);
}

/** Writes to any number of tables. Each sees those before it, and all commit together. */
export class TableWrites {
  private transaction: Transaction;
  private readonly read = new Set<string>();
  /** Tables as bookmarked sources saw them, or as the job's own commits have left them since. */
  private readonly seen = new Map<string, TableMetadata>();
  /** Those of them whose rows are in use since the last commit. */
  private readonly seenInUse = new Set<string>();
  private readonly evolved = new Set<string>();
  readonly totals = { rowsAdded: 0, rowsRemoved: 0, filesWritten: 0, bytesWritten: 0 };

  /** Tables as they were when first used, with the writes made since. */
  readonly tables: TableReader = {
    loadView: (name) => this.context.catalog.loadView(name),
    loadTable: (name) => {
      this.read.add(tableNameText(name));
      return this.transaction.preview(name);
    },
  };

  constructor(private readonly context: WriteContext) {
    this.transaction = new Transaction(context, context.signal);
  }

  get isPending(): boolean {
    return this.transaction.isPending;
  }

  /** The table, for a caller that wants its schema or files and computes no rows from it. */
  peek(name: TableName): Promise<Table> {
    return this.transaction.preview(name);
  }

  /** The table without this run's own writes, whose snapshots get their ids only when they commit. */
  async readCommitted(name: TableName): Promise<Table> {
    const text = tableNameText(name);
    // Opened now at the latest, so that the conflict checks of later writes reach back to this read.
    const [wasOpen, opened] = await Promise.all([
      this.transaction.isOpen(name),
      this.transaction.open(name),
    ]);
    const table = wasOpen ? await this.context.catalog.loadTable(name) : opened;
    if (!this.seenInUse.has(text)) this.seen.set(text, table.metadata);
    this.seenInUse.add(text);
    return table;
  }

  /** Rows from `readCommitted` outlive a commit, and so must the guard that goes with them. */
  useCommitted(name: TableName): void {
    this.seenInUse.add(tableNameText(name));
  }

  exists(name: TableName): Promise<boolean> {
    return this.transaction.open(name).then(
      () => true,
      (error: unknown) =>
        hasCode(error, 'TABLE_NOT_FOUND', 'NAMESPACE_NOT_FOUND')
          ? false
          : Promise.reject(error as Error),
    );
  }

  /** If `work` fails, what it has done to the table is taken back. */
  async allOrNothing<T>(name: TableName, work: () => Promise<T>): Promise<T> {
    const [undo, totals] = [this.transaction.savepoint(name), { ...this.totals }];
    try {
      return await work();
    } catch (error) {
      Object.assign(this.totals, totals);
      await undo();
      throw error;
    }
  }

  /** `spread` is as the writer takes it. Only appends and whole overwrites follow it. */
  async write(
    name: TableName,
    sql: string,
    options: WriteOptions,
    spread?: string,
  ): Promise<WriteResult> {
    requireValidOptions(options);
    const { context } = this;
    const { mode = 'append', branch, where, partitionBy, create = true } = options;
    const schema = async () => schemaOf(await context.engine.describe(sql));
    const define = async () => defineTable(await schema(), options);
    const opened = await this.transaction.open(name, create ? define : undefined);
    if (partitionBy) requireSamePartitioning(opened, partitionBy);
    // What replaces rows that it was computed from would erase any that others wrote meanwhile.
    if (mode !== 'append' && this.read.has(tableNameText(name))) {
      this.transaction.guard(name, requireRowsUnchanged(opened.metadata, branch));
    }
    // The other modes find for themselves whether the rows that they replace have changed.
    const seen = this.seenInUse.has(tableNameText(name)) && this.seen.get(tableNameText(name));
    if (seen && mode === 'overwrite' && where === undefined)
      this.transaction.guard(name, requireRowsUnchanged(seen, branch));
    if (options.evolve) {
      const step = evolution(await this.peek(name), (await schema()).fields);
      if (step) this.transaction.add(name, step);
      if (step) this.evolved.add(tableNameText(name));
    }
    if (mode === 'append') {
      // A preview builds the manifests of the steps so far, which an append has no use for.
      const table = this.evolved.has(tableNameText(name)) ? await this.peek(name) : opened;
      return this.add(name, await this.whole(table, sql, appendFiles, branch, spread));
    }

    const table = await this.toChange(name);
    if (mode === 'upsert')
      return this.add(name, await upsertRows(context, table, sql, options.key ?? [], { branch }));
    if (mode === 'overwrite-partitions')
      return this.add(name, await overwritePartitions(context, table, sql, { branch }));
    if (where !== undefined) {
      return this.add(
        name,
        await overwriteWhere(context, table, sql, await this.filterOn(table, String(where)), {
          branch,
        }),
      );
    }
    const parent = parentOf({ table: table.metadata, tableName: tableNameText(name) }, branch);
    const rowsRemoved = Number(parent?.summary?.['total-records'] ?? 0);
    return this.add(name, {
      ...(await this.whole(table, sql, overwriteTable, branch, spread)),
      rowsRemoved,
    });
  }

  async delete(name: TableName, where: string, branch?: string): Promise<WriteResult> {
    const table = await this.toChange(name);
    return this.add(
      name,
      await deleteRows(this.context, table, await this.filterOn(table, where), { branch }),
    );
  }

  async deleteFiles(name: TableName, paths: ReadonlySet<string>): Promise<WriteResult> {
    return this.add(name, await deleteFiles(this.context, await this.toChange(name), paths));
  }

  async update(
    name: TableName,
    set: Readonly<Record<string, string>>,
    where: string,
    branch?: string,
  ) {
    const table = await this.toChange(name);
    const assignments: [string, string][] = [];
    for (const [column, text] of Object.entries(set))
      assignments.push([
        column,
        await compileValue(this.context.engineOptions, storedFields(table.metadata), text),
      ]);
    const filter = await this.filterOn(table, where);
    return this.add(
      name,
      await updateRows(this.context, table, Object.fromEntries(assignments), filter, { branch }),
    );
  }

  async addFiles(
    name: TableName,
    locations: readonly string[],
    branch?: string,
  ): Promise<WriteResult> {
    return this.add(
      name,
      await addFiles(this.context, await this.transaction.preview(name), locations, {
        branch,
        summary: ADOPTION,
      }),
    );
  }

  /** Returns whether any table changed. Later writes start from the tables as they are then. */
  async commit(): Promise<boolean> {
    const changed = await this.restart().commit();
    for (const { name, metadata } of changed)
      if (this.seen.has(tableNameText(name))) this.seen.set(tableNameText(name), metadata);
    return changed.length > 0;
  }

  /** Deletes the files of the writes that have not been committed. */
  abort(): Promise<void> {
    return this.restart().abort();
  }

  private restart(): Transaction {
    const { transaction } = this;
    this.transaction = new Transaction(this.context, this.context.signal);
    this.read.clear();
    this.seenInUse.clear();
    this.evolved.clear();
    return transaction;
  }

  private async toChange(name: TableName): Promise<Table> {
    const table = await this.transaction.preview(name);
    return { ...table, metadata: withSqlNames(table.metadata) };
  }

  private async whole(
    { metadata }: Table,
    sql: string,
    stepFor: typeof appendFiles,
    branch?: string,
    spread?: string,
  ) {
    const written = await writeDataFiles(this.context, withSqlNames(metadata), sql, spread);
    const rowsAdded = sumOf(written, (file) => file.recordCount);
    return { step: stepFor(written, { branch }), written, rowsAdded, rowsRemoved: 0 };
  }

  private filterOn({ metadata }: Table, condition: string) {
    return compileFilter(this.context.engineOptions, currentSchema(metadata).fields, condition);
  }

  private add(
    name: TableName,
    { step, written, rowsAdded, rowsRemoved }: PendingWrite,
  ): WriteResult {
    this.transaction.add(name, step, written);
    this.totals.rowsAdded += rowsAdded;
    this.totals.rowsRemoved += rowsRemoved;
    this.totals.filesWritten += written.length;
    this.totals.bytesWritten += sumOf(written, (file) => file.sizeBytes);
    return { rowsAdded, rowsRemoved };
  }
}

export function reportOfWrites({ totals }: TableWrites): Report {
  const { rowsAdded, rowsRemoved, filesWritten, bytesWritten } = totals;
  const removed = rowsRemoved > 0 ? ` and removed ${counted(rowsRemoved, 'row')}` : '';
  const files = `${counted(filesWritten, 'new file')}, ${formatSize(bytesWritten)}`;
  return { summary: `Added ${counted(rowsAdded, 'row')}${removed} (${files})`, metrics: totals };
}
