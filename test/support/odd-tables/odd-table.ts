import { expect } from 'vitest';
import { fromEngineValue, valueSql } from '../../../catalog/engine/engine-values.js';
import type { ContentFile } from '../../../catalog/format/content-file.js';
import { currentSchema } from '../../../catalog/format/table-metadata.js';
import { typeText } from '../../../catalog/format/types.js';
import { valueKey } from '../../../catalog/format/values.js';
import { appendFiles } from '../../../catalog/table/commit/write-steps.js';
import { withScan } from '../../../catalog/table/scan/open-scan.js';
import { required } from '../../../config/errors.js';
import { listAnew } from '../listings.js';
import type { Random } from '../random.js';
import { MERGE_ON_READ, T, TestWarehouse } from '../warehouse.js';
import * as model from './model.js';
import { withOddMetrics, writeOddFile } from './odd-files.js';

const SCHEMA = [
  ...model.TOP_COLUMNS.map(({ name, type }) => `${name} ${typeText(type)}`),
  'id long, padding string, n struct<b binary, d double>, items list<struct<sku int>>',
].join(', ');

/** A table that many writers have touched, beside the rows that it should hold. */
export class OddTable {
  rows: readonly model.Row[] = [];
  private readonly appended: { file: ContentFile; rows: readonly model.Row[] }[] = [];
  private nextId = 0;

  private constructor(
    readonly warehouse: TestWarehouse,
    private readonly random: Random,
    private readonly partitioned: boolean,
  ) {}

  static async create(random: Random): Promise<OddTable> {
    const filtered = random.pick(model.TOP_COLUMNS).name;
    const properties = {
      'format-version': random.pick(['2', '3']),
      'write.parquet.compression-codec': random.pick(['zstd', 'snappy', 'gzip', 'lz4']),
      ...random.pick([{}, MERGE_ON_READ]),
      ...random.pick([{}, { [`write.parquet.bloom-filter-enabled.column.${filtered}`]: 'true' }]),
    };
    const partitionBy = random.pick([[], ['p']]);
    const warehouse = await TestWarehouse.with(SCHEMA, { partitionBy, properties });
    return new OddTable(warehouse, random, partitionBy.length > 0);
  }

  private newRows(count: number): model.Row[] {
    return model.randomRows(this.random, (this.nextId += count) - count, count);
  }

  private async commit({ file, rows }: (typeof this.appended)[number]): Promise<void> {
    await this.warehouse.commit(appendFiles([withOddMetrics(this.random, file)]));
    this.rows = [...this.rows, ...rows];
  }

  async append(): Promise<void> {
    const rows = this.newRows(this.random.pick([1, 2, 10, 40]));
    const written = { rows, file: await writeOddFile(this.warehouse, this.random, rows) };
    this.appended.push(written);
    await this.commit(written);
  }

  /** Commits a file once more, as a sink does after some restarts. */
  appendAgain(): Promise<void> {
    return this.commit(this.random.pick(this.appended));
  }

  async repairEntry(): Promise<void> {
    const { tasks } = await this.warehouse.plan();
    const once = tasks.filter((a) => !tasks.some((b) => a !== b && a.file.path === b.file.path));
    if (once.length === 0) return;
    const task = this.random.pick(once);
    await listAnew(this.warehouse, task, withOddMetrics(this.random, task.file));
  }

  async deleteByKey(): Promise<void> {
    const keys = [this.random.pick(model.TOP_COLUMNS), this.random.pick(model.TOP_COLUMNS)];
    const [deleted] = this.rows.length > 0 ? [this.random.pick(this.rows)] : this.newRows(1);
    const valueOf = (name: string) => required(deleted, 'row')[name] ?? null;
    const stored = [...new Set([...keys, model.PARTITION])];
    const values = stored.map(({ name, type }) => `${valueSql(type, valueOf(name))} AS ${name}`);
    await this.warehouse.deleteByKey(
      `SELECT ${values.join(', ')}`,
      keys.map(({ name }) => name),
    );
    const compared = this.partitioned ? stored : keys;
    this.rows = this.rows.filter((row) =>
      compared.some(({ name }) => valueKey(row[name] ?? null) !== valueKey(valueOf(name))),
    );
  }

  async delete(): Promise<void> {
    const { sql, matches } = model.randomFilter(this.random);
    const kept = this.rows.filter((row) => !matches(row));
    await this.warehouse.job(async (job) => {
      const { rowsRemoved } = await job.table(T).delete(sql);
      expect(rowsRemoved, sql).toBe(this.rows.length - kept.length);
    });
    this.rows = kept;
  }

  async update(): Promise<void> {
    const { sql, matches } = model.randomFilter(this.random);
    const { name, type, values } = this.random.pick(model.TOP_COLUMNS);
    const value = this.random.pick(values);
    await this.warehouse.job((job) => job.table(T).update({ [name]: valueSql(type, value) }, sql));
    this.rows = this.rows.map((row) => (matches(row) ? { ...row, [name]: value } : row));
  }

  async upsert(): Promise<void> {
    const ids = new Set([0, 1, 2].map(() => BigInt(this.random.below(this.nextId))));
    const given = [...ids].map((id) => ({ ...this.newRows(1)[0], id }));
    await this.warehouse.write(model.rowsSql(given), { mode: 'upsert', key: ['id'] });
    const inserted = given.filter(({ id }) => !this.rows.some((row) => row.id === id));
    const updated = this.rows.map((row) => given.find(({ id }) => id === row.id) ?? row);
    this.rows = [...updated, ...inserted];
  }

  async overwritePartition(): Promise<void> {
    const rows = this.newRows(3);
    const p = Number(rows[0]?.p);
    const byFilter = !this.partitioned || this.random.below(2) === 0;
    await this.warehouse.write(
      model.rowsSql(rows),
      byFilter ? { mode: 'overwrite', where: `p = ${p}` } : { mode: 'overwrite-partitions' },
    );
    this.rows = [...this.rows.filter((row) => row.p !== p), ...rows];
  }

  async expectRows(when: string): Promise<void> {
    const { warehouse } = this;
    const { metadata } = await warehouse.load();
    const { tasks } = await warehouse.plan();
    const read = await withScan(warehouse, metadata, currentSchema(metadata).fields, tasks, (sql) =>
      warehouse.engine.rows(`SELECT ${model.READ_BACK.join(', ')} FROM (${sql})`),
    );
    const texts = read.map((row) => row.map(fromEngineValue).map(valueKey).join());
    expect(texts.sort(), when).toEqual(this.rows.map(model.rowText).sort());
  }

  /** Tries a condition on every column, and some on two. */
  async expectFilters(from = T, rows = this.rows): Promise<void> {
    const filters = [
      ...model.COLUMNS.map((column) => model.randomCondition(this.random, column)),
      ...[0, 1, 2].map(() => model.randomFilter(this.random)),
    ];
    const lists = filters.map(
      ({ sql }) => `(SELECT coalesce(list(id::INT ORDER BY id), []) FROM ${from} WHERE ${sql})`,
    );
    const {
      rows: [found = {}],
    } = await this.warehouse.query(
      `SELECT ${lists.map((list, index) => `${list} AS f${index}`).join(', ')}`,
    );
    for (const [index, { sql, matches }] of filters.entries()) {
      const ids = rows.filter(matches).map(({ id }) => Number(id));
      expect(found[`f${index}`], sql).toEqual(ids.sort((a, b) => a - b));
    }
  }
}
