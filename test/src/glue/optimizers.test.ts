import type { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { OptimizerJson } from '../../../src/api/native/optimizers.js';
import { TestDaemon } from '../../support/daemon.js';
import { exercised, glueOf, pagesOf, refusalOf } from '../../support/glue.js';
import { createIceberg, DatabaseName, textTable, unexercised } from './fixtures.js';

let daemon: TestDaemon;
let glue: Glue;
beforeAll(async () => {
  exercised.clear();
  daemon = await TestDaemon.start();
  glue = glueOf(daemon);
  await glue.createDatabase({ DatabaseInput: { Name: 'Shop' } });
});
afterAll(() => daemon.close());

test("optimizers are policies, with Glue's figures for their runs, and statistics are Firn's own", async () => {
  const on = { CatalogId: '1', DatabaseName, TableName: 'facts' };
  await createIceberg(
    glue,
    'facts',
    'id bigint',
    'note string',
    'price decimal(5,2)',
    'ok boolean',
  );
  await daemon.job(
    'fill',
    `for (const id of [1, 2]) { await job.sql(\`SELECT \${id} AS id, repeat('é', \${id}) AS note, -1.5 AS price, true AS ok\`).writeTo('shop.facts'); await job.commit(); }`,
  );
  await daemon.firn('job', 'run', 'fill');
  const configurations = {
    compaction: {
      compactionConfiguration: { icebergConfiguration: { strategy: 'binpack', minInputFiles: 2 } },
    },
    retention: {
      retentionConfiguration: {
        icebergConfiguration: {
          snapshotRetentionPeriodInDays: 7,
          numberOfSnapshotsToRetain: 3,
          cleanExpiredFiles: false,
          runRateInHours: 6,
        },
      },
    },
    orphan_file_deletion: {
      orphanFileDeletionConfiguration: {
        icebergConfiguration: { orphanFileRetentionPeriodInDays: 9, runRateInHours: 24 },
      },
    },
  } as const;
  const types = Object.keys(configurations) as (keyof typeof configurations)[];
  for (const Type of types) {
    const configuration = {
      ...configurations[Type],
      roleArn: 'arn:aws:iam::1:role/r',
      enabled: true,
    };
    await glue.createTableOptimizer({ ...on, Type, TableOptimizerConfiguration: configuration });
    expect((await glue.getTableOptimizer({ ...on, Type })).TableOptimizer?.configuration).toEqual(
      configuration,
    );
  }
  const [compaction, retention] = [
    { ...on, Type: 'compaction' },
    { ...on, Type: 'retention' },
  ] as const;
  expect(
    await refusalOf(glue.createTableOptimizer({ ...compaction, TableOptimizerConfiguration: {} })),
  ).toMatch(/^AlreadyExistsException/);
  await glue.updateTableOptimizer({
    ...retention,
    TableOptimizerConfiguration: { enabled: false },
  });
  expect(
    (await daemon.api<OptimizerJson[]>('GET', '/tables/shop.facts/optimizers'))[1],
  ).toMatchObject({
    state: 'disabled',
    policy: { every: '6h', options: { olderThan: '7d', keep: 3, keepFiles: true } },
  });
  for (let time = 0; time < 2; time++)
    await daemon.firn('optimizer', 'run', 'shop.facts', 'compaction');
  const runs = await pagesOf((paging) => glue.listTableOptimizerRuns({ ...compaction, ...paging }));
  expect(
    runs.map(({ TableOptimizerRuns: [run] = [] }) => [
      run?.eventType,
      run?.compactionMetrics?.IcebergMetrics?.NumberOfFilesCompacted,
    ]),
  ).toEqual([
    ['completed', 0],
    ['completed', 2],
  ]);
  await glue.deleteTableOptimizer(retention);
  const batch = await glue.batchGetTableOptimizer({
    Entries: types.map((type) => ({ databaseName: DatabaseName, tableName: 'facts', type })),
  });
  expect(batch).toMatchObject({
    TableOptimizers: [{ tableOptimizer: { lastRun: { eventType: 'completed' } } }, {}],
    Failures: [{ type: 'retention' }],
  });

  const { ColumnStatisticsTaskRunId = '' } = await glue.startColumnStatisticsTaskRun({
    ...on,
    Role: 'r',
  });
  await daemon.ended(ColumnStatisticsTaskRunId);
  expect(
    (await glue.getColumnStatisticsTaskRun({ ColumnStatisticsTaskRunId })).ColumnStatisticsTaskRun,
  ).toMatchObject({ Status: 'SUCCEEDED', Role: 'r' });
  const read = (...ColumnNames: string[]) =>
    glue.getColumnStatisticsForTable({ ...on, ColumnNames });
  const { ColumnStatisticsList: measured = [], Errors } = await read(
    'id',
    'note',
    'price',
    'ok',
    'none',
  );
  expect([measured.map(({ StatisticsData }) => StatisticsData), Errors?.length]).toMatchObject([
    [
      {
        LongColumnStatisticsData: {
          MinimumValue: 1,
          MaximumValue: 2,
          NumberOfNulls: 0,
          NumberOfDistinctValues: 2,
        },
      },
      { StringColumnStatisticsData: { MaximumLength: 4, AverageLength: 3 } },
      {
        DecimalColumnStatisticsData: {
          MinimumValue: { UnscaledValue: Uint8Array.of(0xff, 0x6a), Scale: 2 },
        },
      },
      { BooleanColumnStatisticsData: { NumberOfTrues: 2, NumberOfFalses: 0 } },
    ],
    1,
  ]);
  const own = measured
    .slice(0, 1)
    .map((each) => ({ ...each, AnalyzedTime: new Date('2999-01-01') }));
  await glue.updateColumnStatisticsForTable({ ...on, ColumnStatisticsList: own });
  expect((await read('id')).ColumnStatisticsList).toEqual(own);
  await glue.deleteColumnStatisticsForTable({ ...on, ColumnName: 'id' });
  expect((await read('id')).ColumnStatisticsList).toEqual(measured.slice(0, 1));
});

test("a partition's statistics are stored and deleted", async () => {
  const on = { DatabaseName, TableName: 'visits' };
  const given = textTable(daemon, 'visits');
  const PartitionValues = ['2025', 'Oslo'];
  await glue.createTable({ DatabaseName, TableInput: given });
  await glue.createPartition({ ...on, PartitionInput: { Values: PartitionValues } });

  const statistics = {
    ColumnName: 'id',
    ColumnType: 'bigint',
    AnalyzedTime: new Date(5000),
    StatisticsData: {
      Type: 'LONG',
      LongColumnStatisticsData: { NumberOfNulls: 0, NumberOfDistinctValues: 2 },
    },
  } as const;
  await glue.updateColumnStatisticsForPartition({
    ...on,
    PartitionValues,
    ColumnStatisticsList: [statistics],
  });
  const stored = async () =>
    (await glue.getColumnStatisticsForPartition({ ...on, PartitionValues, ColumnNames: ['id'] }))
      .ColumnStatisticsList;
  expect(await stored()).toEqual([statistics]);
  await glue.deleteColumnStatisticsForPartition({ ...on, PartitionValues, ColumnName: 'id' });
  expect(await stored()).toEqual([]);
});

test('every operation of these groups has been exercised', () => {
  expect(unexercised('optimizers')).toEqual([]);
});
