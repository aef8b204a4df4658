import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { quoteIdentifier } from '../../catalog/engine/sql-text.js';
import { listColumns } from '../../catalog/format/schema.js';
import { printTableMetadata } from '../../catalog/format/table-metadata-json.js';
import { currentSchema, headOf, type TableMetadata } from '../../catalog/format/table-metadata.js';
import type { Alteration } from '../../catalog/table/commit/alter-table.js';
import { createRef } from '../../catalog/table/commit/ref-steps.js';
import { overwriteTable } from '../../catalog/table/commit/write-steps.js';
import { hasCode } from '../../config/errors.js';
import { Random, seedsToRun } from '../support/random.js';
import { pathOf } from '../support/scratch.js';
import {
  FAULTY_PROPERTIES,
  LOOSE_DEFAULTS,
  soundTable,
  unchecked,
  UNLOADABLE,
  withColumn,
} from '../support/unloadable.js';
import { idRows, TestWarehouse } from '../support/warehouse.js';
import { Peer } from './peers/peer.js';

const peer = new Peer();
afterAll(() => peer.close());

/** What Iceberg Java holds against this metadata when it loads, scans or alters the table. */
const javaProblem = (source: { text: string } | { path: string }) =>
  peer.python<string | null>(
    `
    iceberg = spark()._jvm.org.apache.iceberg
    try:
        table = iceberg.TableMetadataParser.fromJson(source.get("text") or open(source["path"]).read())
        files = iceberg.hadoop.HadoopFileIO(spark()._jsc.hadoopConfiguration())
        loaded = iceberg.BaseTable(iceberg.StaticTableOperations(table, files, None), "t")
        if "path" in source:
            iceberg.relocated.com.google.common.collect.Iterables.size(loaded.newScan().planFiles())
        iceberg.Partitioning.partitionType(loaded)
        iceberg.MetricsConfig.validate(table.properties(), table.schema())
        iceberg.util.PropertyUtil.validateCommitProperties(table.properties())
        mapping = table.properties().get("schema.name-mapping.default")
        if mapping:
            iceberg.mapping.NameMappingParser.fromJson(mapping).find(1)
    except Exception as error:
        result = str(getattr(error, "java_exception", error))
    `,
    { source },
  );

const problemOfModel = (table: TableMetadata) => javaProblem({ text: printTableMetadata(table) });

test('Iceberg Java refuses each change that Firn refuses for its sake', async () => {
  expect(await problemOfModel(unchecked(soundTable(), {}))).toBeNull();
  for (const [what, change] of UNLOADABLE)
    expect.soft(await problemOfModel(unchecked(soundTable(), change)), what).not.toBeNull();
  for (const [key, value] of FAULTY_PROPERTIES) {
    const table = { ...unchecked(soundTable(), {}), properties: { [key]: value } };
    expect.soft(await problemOfModel(table), `${key}=${value}`).not.toBeNull();
  }
});

test('Iceberg Java loads a table after a clock that jumped ahead was corrected', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 1));
  const aheadMs = Date.now() + 365 * 86_400_000;
  onTestFinished(() => void vi.useRealTimers());
  vi.setSystemTime(aheadMs);
  await warehouse.write(idRows(1, 2));
  vi.useRealTimers();
  await warehouse.write(idRows(2, 3));
  const { metadata, metadataLocation } = await warehouse.load();
  expect(headOf(metadata)?.timestampMs).toBeLessThanOrEqual(Date.now());
  expect(await javaProblem({ path: pathOf(metadataLocation) })).toBeNull();
});

test('Iceberg Java reads a default in whatever form Firn was given it', async () => {
  for (const [type, writeDefault] of LOOSE_DEFAULTS) {
    const fields = withColumn(`x ${type}`, { writeDefault });
    expect.soft(await problemOfModel(unchecked(soundTable(), { fields })), type).toBeNull();
  }
});

/** Few names, so that columns, partition fields and properties meet often. */
const NAMES = [
  'a',
  'b',
  'ts',
  'ts_day',
  'ts_day_1000',
  'a_bucket',
  'b_trunc',
  'a_null',
  's',
  's.x',
];
const TYPES = [
  'int',
  'int not null default 1',
  'float default 0.1',
  'double default NaN',
  'decimal(9, 2) default 1.5',
  'date',
  'date default 2024-01-02',
  'timestamp',
  "timestamptz default '2024-01-02 03:00+02'",
  'string',
  'unknown',
  'variant',
  'struct<x int, y date>',
  'list<struct<x int>>',
  'map<string, struct<x int>>',
];
const WIDER = ['long', 'double', 'decimal(20, 2)', 'timestamp', 'timestamp_ns', 'list<long>'];
const TERMS = ['C', 'C', 'day(C)', 'year(C)', 'bucket(4, C)', 'truncate(2, C)', 'void(C)'];
const PREFIXES = ['write.metadata.metrics.column.', 'write.parquet.bloom-filter-enabled.column.'];

function randomAlteration(random: Random, table: TableMetadata): Alteration {
  const column = () => random.pick(listColumns(currentSchema(table).fields)).name;
  const terms = () =>
    Array.from({ length: random.below(3) }, () => random.pick(TERMS).replace('C', column()));
  const added = () => ({ addColumns: [`${random.pick(NAMES)} ${random.pick(TYPES)}`] });
  return random.pick<() => Alteration>([
    added,
    added,
    () => ({ dropColumns: [column()] }),
    () => ({ renameColumns: { [column()]: random.pick(NAMES) } }),
    () => ({ promoteColumns: { [column()]: random.pick(WIDER) } }),
    () => ({ setDefaults: { [column()]: random.pick(['1', '2024-01-02', 'Infinity']) } }),
    () => ({ makeOptional: [column()], moveColumns: { [column()]: '' } }),
    () => ({ partitionBy: terms() }),
    () => ({ partitionBy: terms() }),
    () => ({ sortBy: terms() }),
    () => ({ setProperties: { [random.pick(PREFIXES) + random.pick(NAMES)]: 'none' } }),
    () => ({ setProperties: { 'commit.retry.num-retries': random.pick(['3', '-1', 'x']) } }),
    () => ({ removeProperties: [random.pick(PREFIXES) + column()] }),
    () => (random.below(4) === 0 ? { formatVersion: Math.min(3, table.formatVersion + 1) } : {}),
  ])();
}

/** A row with a value in each top-level column that a transform can take. */
function rowSql(table: TableMetadata): string {
  const values = currentSchema(table).fields.map(({ name, type: { kind } }) => {
    const isNumber = /^(int|long|float|double|decimal)$/.test(kind);
    const value = isNumber ? '1' : /^(date|timestamp|string)/.test(kind) ? "'2024-01-02'" : 'NULL';
    return `${value} AS ${quoteIdentifier(name)}`;
  });
  return `SELECT ${values.join()}`;
}

/** Makes one change, and says which. */
async function randomChange(random: Random, warehouse: TestWarehouse): Promise<string> {
  const table = (await warehouse.load()).metadata;
  const kind = random.below(24);
  if (kind === 0) return (await warehouse.optimize('compaction', { minInputFiles: 2 })).summary;
  if (kind === 1) return (await warehouse.optimize('retention', { olderThan: '0s' })).summary;
  if (kind === 2) {
    const options = { replace: true, maxRefAgeMs: BigInt(random.below(2)) };
    await warehouse.commit(createRef('tag', 'tag', options));
    return `tag for ${options.maxRefAgeMs} ms`;
  }
  if (kind === 3 || kind === 4) return warehouse.write(rowSql(table)).then(() => rowSql(table));
  const second = kind < 7 ? randomAlteration(random, table) : {};
  const change = { ...randomAlteration(random, table), ...second };
  await warehouse.alter(change);
  return JSON.stringify(change);
}

const STEPS = 150;
const REFUSALS = ['INVALID_SCHEMA', 'INVALID_UPDATE', 'INVALID_ARGUMENT', 'UNSUPPORTED'] as const;

test.for(seedsToRun(6))(
  'Iceberg Java loads a table after each of its random changes (SEED=%i)',
  async (seed) => {
    const random = new Random(seed);
    const warehouse = await TestWarehouse.with('a int, b string, ts timestamp', {
      partitionBy: ['day(ts)', 'a'],
      properties: { 'format-version': String(1 + (seed % 3)), 'schema.name-mapping.default': '[]' },
    });
    await warehouse.commit(overwriteTable([]));
    const committed: string[] = [];
    for (let count = 0; count < STEPS; count++) {
      try {
        committed.push(await randomChange(random, warehouse));
      } catch (error) {
        if (hasCode(error, ...REFUSALS)) continue;
        throw error;
      }
      const path = pathOf((await warehouse.load()).metadataLocation);
      expect(await javaProblem({ path }), committed.join('\n')).toBeNull();
    }
    expect(committed.length).toBeGreaterThan(STEPS / 4);
  },
);
