import { setMaxListeners } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { Engine } from '../../catalog/engine/engine.js';
import { parseColumns } from '../../catalog/format/column-syntax.js';
import { currentSchema, headOf } from '../../catalog/format/table-metadata.js';
import { parseTableName, type TableName } from '../../catalog/format/table-name.js';
import { findExternalTable } from '../../catalog/service/external-tables.js';
import { localWarehouse } from '../../catalog/service/local-catalog.js';
import { requireNoTableAt } from '../../catalog/service/folders.js';
import {
  type CatalogService,
  catalogService,
  transact,
  withRider,
} from '../../catalog/service/service.js';
import { createTable, registerTable } from '../../catalog/service/tables.js';
import { runQuery } from '../../catalog/sql/run-query.js';
import { openStorage } from '../../catalog/storage/open-storage.js';
import { openStore, type Store } from '../../catalog/store/store.js';
import type { Catalog, TableChange, Warehouse } from '../../catalog/table/catalog.js';
import { addSnapshot } from '../../catalog/table/commit/add-snapshot.js';
import { type Alteration, alterTable } from '../../catalog/table/commit/alter-table.js';
import type { Step } from '../../catalog/table/commit/step.js';
import { commitStep } from '../../catalog/table/commit/transaction.js';
import { Reachability } from '../../catalog/table/reachability.js';
import { planScan } from '../../catalog/table/scan/plan-scan.js';
import { defineTable, type TableLayout } from '../../catalog/table/table-definition.js';
import { conform } from '../../catalog/table/write/conform.js';
import { writeFiles } from '../../catalog/table/write/write-files.js';
import { required } from '../../config/errors.js';
import type { FindConnection } from '../../jobs/connectors/connections/connection.js';
import type { Connector } from '../../jobs/connectors/connections/connector.js';
import { sealSecrets } from '../../jobs/connectors/connections/secrets.js';
import { toConnectionSpec } from '../../jobs/connectors/connections/spec.js';
import { externalSource } from '../../jobs/crawlers/external-scan.js';
import type { JobFunction } from '../../jobs/job.js';
import { loadCounters } from '../../jobs/bookmarks/counter-store.js';
import { abandonedExports, forgetExport, recordExport } from '../../jobs/bookmarks/export-store.js';
import { applyBookmarks, type BookmarkChange, loadBookmarks } from '../../jobs/bookmarks/store.js';
import type { RunDetails } from '../../jobs/frame/run-log.js';
import type { JobHost } from '../../jobs/job-context.js';
import { type JobRun, runJob } from '../../jobs/run-job.js';
import type { WriteOptions } from '../../jobs/write-options.js';
import { optimize } from '../../optimizers/optimize.js';
import type { OptimizerContext } from '../../optimizers/optimizer.js';
import type { OptimizerKind, OptimizerOptions } from '../../optimizers/option-list.js';
import type { Row } from './daemon.js';
import { Scratch } from './scratch.js';
import { newStateUrl } from './state.js';

/** The table that a method works on when it is given none. */
export const T = 'ns.t';

export const MERGE_ON_READ = {
  'write.delete.mode': 'merge-on-read',
  'write.update.mode': 'merge-on-read',
  'write.merge.mode': 'merge-on-read',
};

/** The real catalog, storage and engine in the test's own process. It closes with the test. */
export class TestWarehouse implements Warehouse {
  readonly service: CatalogService;
  readonly catalog: Catalog;
  readonly storage;
  readonly engineOptions;
  readonly allowedLocations;
  /** Of the last job. */
  details?: RunDetails;
  readonly signal = new AbortController().signal;

  private constructor(
    readonly dir: Scratch,
    store: Store,
    readonly engine: Engine,
  ) {
    this.engineOptions = { tempDir: dir.at('tmp'), threads: 1 };
    setMaxListeners(0, this.signal);
    this.allowedLocations = [dir.path];
    this.storage = openStorage({
      allowedLocations: this.allowedLocations,
      cacheDir: dir.at('tmp'),
    });
    this.service = catalogService({
      db: store.db,
      storage: this.storage,
      warehouse: `file://${dir.at('warehouse')}`,
      keepDroppedMs: 60_000,
    });
    this.catalog = localWarehouse(this.service).catalog;
  }

  static async open(limits: { memoryLimitBytes?: number } = {}): Promise<TestWarehouse> {
    const dir = new Scratch();
    const [store, engine] = [
      await openStore(dir.at('state'), { url: await newStateUrl() }),
      await Engine.open({ tempDir: dir.at('tmp'), ...limits }),
    ];
    onTestFinished(() => Promise.all([store.close(), engine.close()]).then(() => dir.remove()));
    return new TestWarehouse(dir, store, engine);
  }

  /** Another catalog on the same files, whose SQLite state is in the folder of this name. */
  async beside(stateName: string): Promise<TestWarehouse> {
    const store = await openStore(this.dir.at(stateName));
    onTestFinished(() => store.close());
    return new TestWarehouse(this.dir, store, this.engine);
  }

  async register(location: string, table = T) {
    const name = parseTableName(table);
    await this.catalog.ensureNamespace(name.namespace);
    return registerTable(this.service, name, location);
  }

  /** One with the table `T`, after one append of each query. */
  static async with(
    columns: string,
    layout: TableLayout = {},
    ...appends: string[]
  ): Promise<TestWarehouse> {
    const warehouse = await TestWarehouse.open();
    await warehouse.create(T, columns, layout);
    for (const sql of appends) await warehouse.write(sql);
    return warehouse;
  }

  async create(table: string, columns: string, layout: TableLayout = {}) {
    const name = parseTableName(table);
    await this.catalog.ensureNamespace(name.namespace);
    const schema = { schemaId: 0, fields: parseColumns(columns), identifierFieldIds: [] };
    return createTable(this.service, name, defineTable(schema, layout, { exact: true }));
  }

  load(table = T) {
    return this.catalog.loadTable(parseTableName(table));
  }

  async head(table = T): Promise<bigint> {
    return headOf((await this.load(table)).metadata)?.snapshotId ?? -1n;
  }

  async plan(table = T) {
    const { metadata } = await this.load(table);
    return planScan(this.storage, metadata, headOf(metadata));
  }

  async commit(step: Step, table = T) {
    return commitStep(this, await this.load(table), step);
  }

  alter(change: Alteration, table = T) {
    return this.commit(alterTable(change), table);
  }

  /** By name: a url, or a connector of the test's own. */
  readonly connections = new Map<string, string | Connector>();

  readonly findConnection: FindConnection = (name) => {
    const [given, keyFile] = [required(this.connections.get(name), name), this.dir.at('key')];
    const [url, connector] = typeof given === 'string' ? [given] : ['own://', given];
    const spec = sealSecrets(toConnectionSpec({ url, options: {}, secrets: {} }), keyFile);
    return Promise.resolve({ spec, keyFile, connector });
  };

  /** Runs a job named `test`. Its bookmarks commit with its tables, as they do in the daemon. */
  async job(run: JobFunction, replaced: Partial<Warehouse> = {}, options: Partial<JobRun> = {}) {
    const { db } = this.service;
    let staged: BookmarkChange | undefined;
    const runId = options.runId ?? 'test';
    const service = withRider(
      this.service,
      async (trx) => staged && applyBookmarks(trx, 'test', runId, staged),
    );
    const riding = localWarehouse(service).catalog;
    const settled = () => void (staged = undefined);
    const catalog = {
      ...this.catalog,
      commit: (changes: readonly TableChange[]) => riding.commit(changes).then(settled),
    };
    const host: JobHost = {
      loadBookmarks: () => loadBookmarks(db, 'test'),
      stageBookmarks: (change) => Promise.resolve(void (staged = change)),
      loadCounters: () => loadCounters(db, 'test'),
      recordExport: (files) => recordExport(db, 'test', runId, files),
      forgetExport: (id) => forgetExport(db, 'test', id),
      abandonedExports: () => abandonedExports(db, 'test', runId),
      commitAlone: () => transact(service, () => Promise.resolve()).then(settled),
      requireNoTable: (folder) => requireNoTableAt(db, folder),
      findConnection: this.findConnection,
      findExternal: (name) => findExternalTable(db, name),
    };
    return runJob({ ...this, catalog, ...replaced }, run, {
      name: 'test',
      runId,
      args: {},
      progress: () => undefined,
      onDetails: (details) => (this.details = details),
      host,
      ...options,
    });
  }

  write(sql: string, options: WriteOptions = {}, table = T) {
    return this.job((job) => job.sql(sql).writeTo(table, options));
  }

  delete(where: string, table = T) {
    return this.job((job) => job.table(table).delete(where));
  }

  /** Commits an equality delete file with the rows of `sql`, as Flink would. Its keys are `columns`. */
  async deleteByKey(
    sql: string,
    columns: readonly string[],
    { global = false, view = this }: { global?: boolean; view?: Warehouse } = {},
  ) {
    const table = await this.load();
    const { metadata } = table;
    const names = (await this.engine.describe(sql)).map((column) => column.name);
    const fields = currentSchema(metadata).fields.filter((field) => names.includes(field.name));
    const unpartitioned = metadata.partitionSpecs.find((spec) => spec.fields.length === 0);
    const place =
      global && unpartitioned ? { specId: unpartitioned.specId, partition: [] } : undefined;
    const files = await writeFiles(
      { ...this, ...view },
      metadata,
      await conform(this.engine, sql, fields),
      { fields, content: 'equality-deletes', place },
    );
    const equalityIds = fields.filter((field) => columns.includes(field.name)).map(({ id }) => id);
    const added = files.map((file) => ({ ...file, equalityIds }));
    await commitStep(view, table, (attempt) =>
      addSnapshot(attempt, { operation: 'delete', added }),
    );
  }

  async context(replaced: Partial<OptimizerContext> = {}, table = T): Promise<OptimizerContext> {
    return {
      ...this,
      table: await this.load(table),
      nowMs: Date.now() + 1,
      progress: () => undefined,
      ...replaced,
    };
  }

  async optimize<Kind extends OptimizerKind>(
    kind: Kind,
    options: OptimizerOptions<Kind> = {},
    replaced: Partial<OptimizerContext> = {},
    table = T,
  ) {
    return optimize(await this.context(replaced, table), kind, options);
  }

  async query(sql: string) {
    const findExternal = async (name: TableName) => {
      const table = await findExternalTable(this.service.db, name);
      return table && externalSource(table, this.findConnection);
    };
    const result = await runQuery(
      { ...this, catalog: { ...this.catalog, findExternal } },
      this.engineOptions,
      sql,
    );
    const rows: Row[] = [];
    try {
      for await (const lines of result.jsonRows())
        rows.push(...lines.map((line) => JSON.parse(line) as Row));
    } finally {
      await result.close();
    }
    return { rows, scans: result.scans };
  }

  /** Each row's values, with the rows in order. */
  async rows(from = T, columns = '*'): Promise<unknown[][]> {
    return (await this.query(`SELECT ${columns} FROM ${from} ORDER BY ALL`)).rows.map((row) =>
      Object.values(row),
    );
  }

  async ids(from = T): Promise<number[]> {
    return (await this.rows(from, 'id')).map(Number);
  }

  /** The files that some snapshot needs and that are not there. It throws if a manifest is gone. */
  async missingFiles(table = T): Promise<string[]> {
    const { metadata } = await this.load(table);
    const needed = await new Reachability(this.storage).ofSnapshots(metadata, [
      ...metadata.snapshots.values(),
    ]);
    const found = await Promise.all(needed.map(({ location }) => this.storage.stat(location)));
    return needed.filter((_, index) => !found[index]).map(({ location }) => location);
  }
}

export const range = (from: number, to: number) =>
  Array.from({ length: to - from }, (_, index) => from + index);

/** SQL for rows with the ids from `from` up to `to`, and any more columns. */
export const idRows = (from: number, to: number, ...more: string[]) =>
  `SELECT ${['id', ...more].join(', ')} FROM range(${from}, ${to}) t(id)`;

export const coded = (code: string, message: string | RegExp = '') => ({
  code,
  message: expect.stringMatching(message) as string,
});
