import type { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestDaemon } from '../../support/daemon.js';
import { exercised, glueOf, pagesOf, refusalOf } from '../../support/glue.js';
import { DatabaseName, textTable, unexercised } from './fixtures.js';

let daemon: TestDaemon;
let glue: Glue;
beforeAll(async () => {
  exercised.clear();
  daemon = await TestDaemon.start();
  glue = glueOf(daemon);
  await glue.createDatabase({ DatabaseInput: { Name: 'Shop' } });
});
afterAll(() => daemon.close());

test('a table that is described by hand is read through its partitions', async () => {
  const [on, given] = [{ DatabaseName, TableName: 'visits' }, textTable(daemon, 'visits')];
  daemon.dir.write('visits/year=2025/city=Oslo/000000_0', '1|"a\n2|\\N\n');
  daemon.dir.write('visits/elsewhere/deep/part', '3|c\n');
  daemon.dir.write('away/part', '4|d\n');
  await glue.createTable({ DatabaseName, TableInput: given });
  const { Table } = await glue.getTable({ DatabaseName, Name: 'visits' });
  expect([Table, await daemon.sql('FROM shop.visits')]).toMatchObject([given, []]);
  const at = (folder: string, ...Values: string[]) => ({
    Values,
    StorageDescriptor: { Location: `file://${daemon.dir.at(folder)}` },
  });
  await glue.createPartition({
    ...on,
    PartitionInput: { Values: ['2025', 'Oslo'], Parameters: { a: 'b' } },
  });
  const inputs = [
    at('visits/elsewhere', '999', "O'Hare"),
    at('away', '2026', '__HIVE_DEFAULT_PARTITION__'),
    at('away', '2025', 'Oslo'),
    at('away', '1'),
  ];
  const { Errors = [] } = await glue.batchCreatePartition({ ...on, PartitionInputList: inputs });
  expect(Errors.map(({ ErrorDetail }) => ErrorDetail?.ErrorCode)).toEqual([
    'AlreadyExistsException',
    'InvalidInputException',
  ]);
  expect(await daemon.sql('FROM shop.visits ORDER BY id')).toEqual([
    { id: '1', note: '"a', year: 2025, city: 'Oslo' },
    { id: '2', note: null, year: 2025, city: 'Oslo' },
    { id: '3', note: 'c', year: 999, city: "O'Hare" },
    { id: '4', note: 'd', year: 2026, city: null },
  ]);

  const years = async (Expression?: string, more = {}) =>
    (
      await pagesOf((paging) => glue.getPartitions({ ...on, Expression, ...more, ...paging }))
    ).flatMap(({ Partitions = [] }) => Partitions.map(({ Values }) => Number(Values?.[0])));
  for (const [expression, wanted] of [
    ['', [2025, 2026, 999]],
    ["year > '1000'", [2025, 2026]],
    ["city = 'O''Hare' or (YEAR between 2026 and 2030)", [2026, 999]],
    ['NOT city in ("Oslo", "Rome")', [999]],
    ["`city` like '_s%' AND year <> 1", [2025]],
    ['city is null', [2026]],
    ["city not like '%e'", [2025]],
  ] as const)
    expect([expression, await years(expression)]).toEqual([expression, wanted]);
  for (const expression of [
    'id = 1',
    "year = 'x'",
    'year = 1 1',
    '(year = 1',
    'year =',
    '('.repeat(3000),
  ])
    expect(await refusalOf(years(expression))).toMatch(/^InvalidInputException/);
  const halves = await Promise.all(
    [0, 1].map((SegmentNumber) => years('', { Segment: { SegmentNumber, TotalSegments: 2 } })),
  );
  expect(halves.flat().sort()).toEqual([2025, 2026, 999]);

  const PartitionValues = ['2025', 'Oslo'];
  expect((await glue.getPartition({ ...on, PartitionValues })).Partition).toMatchObject({
    Parameters: { a: 'b' },
    StorageDescriptor: { Columns: given.StorageDescriptor?.Columns },
  });
  await glue.updatePartition({
    ...on,
    PartitionValueList: PartitionValues,
    PartitionInput: { Values: ['2024', 'Oslo'] },
  });
  const Entries = [['999', "O'Hare"], PartitionValues].map((PartitionValueList) => ({
    PartitionValueList,
    PartitionInput: at('away', ...PartitionValueList),
  }));
  expect((await glue.batchUpdatePartition({ ...on, Entries })).Errors).toMatchObject([
    { PartitionValueList: PartitionValues },
  ]);
  await glue.deletePartition({ ...on, PartitionValues: ['2026', '__HIVE_DEFAULT_PARTITION__'] });
  expect(
    await daemon.sql('SELECT year, sum(id)::INT AS n FROM shop.visits GROUP BY 1 ORDER BY 1'),
  ).toEqual([
    { year: 999, n: 4 },
    { year: 2024, n: 3 },
  ]);
  const some = [{ Values: ['2024', 'Oslo'] }, { Values: PartitionValues }];
  expect((await glue.batchGetPartition({ ...on, PartitionsToGet: some })).Partitions).toHaveLength(
    1,
  );
  expect([
    (await glue.batchDeletePartition({ ...on, PartitionsToDelete: some })).Errors?.length,
    await years(),
  ]).toEqual([1, [999]]);
});

test('every operation of these groups has been exercised', () => {
  expect(unexercised('partitions')).toEqual([]);
});
