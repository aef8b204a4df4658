import { afterAll, expect, test } from 'vitest';
import { listColumns } from '../../catalog/format/schema.js';
import { printTableMetadata } from '../../catalog/format/table-metadata-json.js';
import { currentSchema, type TableMetadata } from '../../catalog/format/table-metadata.js';
import { type Alteration, alterTable } from '../../catalog/table/commit/alter-table.js';
import { createRef } from '../../catalog/table/commit/ref-steps.js';
import type { Step } from '../../catalog/table/commit/step.js';
import { overwriteTable } from '../../catalog/table/commit/write-steps.js';
import { hasCode } from '../../config/errors.js';
import { Random, seedsToRun } from '../support/random.js';
import { pathOf } from '../support/scratch.js';
import {
  LOOSE_DEFAULTS,
  soundTable,
  unchecked,
  UNLOADABLE,
  withColumn,
} from '../support/unloadable.js';
import { TestWarehouse } from '../support/warehouse.js';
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
        loaded = iceberg.BaseTable(iceberg.StaticTableOperations(table, None, None), "t")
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

function randomStep(random: Random, table: TableMetadata): { step: Step; text: string } {
  const kind = random.below(12);
  if (kind === 0) return { step: overwriteTable([]), text: 'snapshot' };
  if (kind === 1) {
    const options = { replace: true, maxRefAgeMs: BigInt(random.below(2)) };
    return { step: createRef('tag', 'tag', options), text: `tag for ${options.maxRefAgeMs} ms` };
  }
  const second = kind === 2 ? randomAlteration(random, table) : {};
  const change = { ...randomAlteration(random, table), ...second };
  return { step: alterTable(change), text: JSON.stringify(change) };
}

const STEPS = 150;
const REFUSALS = ['INVALID_SCHEMA', 'INVALID_UPDATE', 'INVALID_ARGUMENT', 'UNSUPPORTED'] as const;

test.for(seedsToRun(12))(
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
      const { step, text } = randomStep(random, (await warehouse.load()).metadata);
      try {
        await warehouse.commit(step);
      } catch (error) {
        if (hasCode(error, ...REFUSALS)) continue;
        throw error;
      }
      committed.push(text);
      const path = pathOf((await warehouse.load()).metadataLocation);
      expect(await javaProblem({ path }), committed.join('\n')).toBeNull();
    }
    expect(committed.length).toBeGreaterThan(STEPS / 4);
  },
);
