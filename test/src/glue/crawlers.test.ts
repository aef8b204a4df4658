import type { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestDaemon } from '../../support/daemon.js';
import { exercised, glueOf, pagesOf, refusalOf } from '../../support/glue.js';
import { lastRun, Role, unexercised } from './fixtures.js';

let daemon: TestDaemon;
let glue: Glue;
beforeAll(async () => {
  exercised.clear();
  daemon = await TestDaemon.start();
  glue = glueOf(daemon);
});
afterAll(() => daemon.close());

test('a crawler uses its classifiers in order, and has a schedule that can be stopped', async () => {
  daemon.dir.write('raw/logs/day=1/a.log', '2026-01-01 10:00:00 WARN 7 disk is full\n');
  daemon.dir.write('raw/people/a.txt', 'Ann;007\nBo;8\n');
  await glue.createClassifier({
    GrokClassifier: {
      Name: 'g',
      Classification: 'log',
      GrokPattern: '%{TIMESTAMP_ISO8601:at} %{LEVEL:level} %{INT:n:int} %{GREEDYDATA:text}',
      CustomPatterns: 'LEVEL WARN|INFO',
    },
  });
  await glue.createClassifier({ JsonClassifier: { Name: 'j', JsonPath: '$.data[*]' } });
  await glue.createClassifier({
    CsvClassifier: {
      Name: 'c',
      Delimiter: '|',
      ContainsHeader: 'ABSENT',
      Header: ['name', 'code'],
    },
  });
  await glue.updateClassifier({ CsvClassifier: { Name: 'c', Delimiter: ';' } });
  expect((await glue.getClassifier({ Name: 'c' })).Classifier?.CsvClassifier).toMatchObject({
    Delimiter: ';',
    Header: ['name', 'code'],
    Version: 2,
  });
  expect(await pagesOf((paging) => glue.getClassifiers(paging))).toHaveLength(3);
  expect(
    await refusalOf(glue.createClassifier({ XMLClassifier: { Name: 'x', Classification: 'x' } })),
  ).toMatch(/does not serve XML/);
  await glue.deleteClassifier({ Name: 'j' });

  const [Name, CrawlerName, Targets] = [
    'raw',
    'raw',
    { S3Targets: [{ Path: `file://${daemon.dir.at('raw')}`, SampleSize: 3 }] },
  ];
  for (const each of [Name, 'spare'])
    await glue.createCrawler({
      Name: each,
      Role,
      DatabaseName: 'found',
      Targets,
      Classifiers: ['g', 'c'],
    });
  await glue.updateCrawler({
    Name,
    TablePrefix: 'x_',
    SchemaChangePolicy: { DeleteBehavior: 'LOG' },
  });
  expect(await refusalOf(glue.deleteClassifier({ Name: 'g' }))).toMatch(/used by the crawler/);
  expect(await refusalOf(glue.stopCrawler({ Name }))).toMatch(/^CrawlerNotRunningException/);
  await glue.startCrawler({ Name });
  expect(await refusalOf(glue.startCrawler({ Name }))).toMatch(/^CrawlerRunningException/);
  await lastRun(daemon, Name);
  expect((await glue.getCrawler({ Name })).Crawler).toMatchObject({
    State: 'READY',
    Role,
    Targets,
    Version: 2,
    LastCrawl: { Status: 'SUCCEEDED' },
    SchemaChangePolicy: { DeleteBehavior: 'LOG' },
  });
  expect([
    await daemon.sql('SELECT level, n, text FROM found.x_logs'),
    await daemon.sql('FROM found.x_people LIMIT 1'),
  ]).toEqual([[{ level: 'WARN', n: 7, text: 'disk is full' }], [{ name: 'Ann', code: '007' }]]);
  const { Table } = await glue.getTable({ DatabaseName: 'found', Name: 'x_logs' });
  expect(Table).toMatchObject({
    Parameters: { classification: 'log' },
    PartitionKeys: [{ Name: 'day' }],
  });
  await glue.updateTable({
    DatabaseName: 'found',
    TableInput: { ...Table, Name: 'x_logs', Description: 'kept' },
  });
  expect(await daemon.sql('SELECT n FROM found.x_logs')).toEqual([{ n: 7 }]);
  expect(
    (await glue.getCrawlerMetrics({ CrawlerNameList: [Name] })).CrawlerMetricsList,
  ).toMatchObject([{ TablesCreated: 2 }]);
  await glue.startCrawler({ Name });
  await glue.stopCrawler({ Name });
  await lastRun(daemon, Name);
  expect(
    (await pagesOf((paging) => glue.listCrawls({ CrawlerName, ...paging }))).map(
      ({ Crawls }) => Crawls?.[0]?.State,
    ),
  ).toEqual(['STOPPED', 'COMPLETED']);

  const Schedule = 'cron(0 0 1 1 ? 2099)';
  const schedules = async () => [
    (await glue.getCrawlers({})).Crawlers?.[0]?.Schedule?.State,
    (await daemon.api('GET', '/crawlers/raw')).schedule,
  ];
  expect(await refusalOf(glue.startCrawlerSchedule({ CrawlerName }))).toMatch(
    /^NoScheduleException/,
  );
  await glue.updateCrawlerSchedule({ CrawlerName, Schedule });
  await glue.stopCrawlerSchedule({ CrawlerName });
  expect(await schedules()).toEqual(['NOT_SCHEDULED', undefined]);
  await glue.startCrawlerSchedule({ CrawlerName });
  expect(await schedules()).toEqual(['SCHEDULED', Schedule]);
  expect(
    (await pagesOf((paging) => glue.listCrawlers(paging))).map(({ CrawlerNames }) => CrawlerNames),
  ).toEqual([[Name], ['spare']]);
  await glue.deleteCrawler({ Name: 'spare' });
  expect((await glue.batchGetCrawlers({ CrawlerNames: [Name, 'spare'] })).CrawlersNotFound).toEqual(
    ['spare'],
  );
});

test('an update of a crawler changes only the half of its schema policy that it gives', async () => {
  const Name = 'merging';
  await glue.createCrawler({
    Name,
    Role,
    Targets: { S3Targets: [{ Path: `file://${daemon.dir.at('raw')}` }] },
  });
  const merging = JSON.stringify({
    CrawlerOutput: { Tables: { AddOrUpdateBehavior: 'MergeNewColumns' } },
  });
  for (const [change, policy] of [
    [{ Configuration: merging }, 'add-columns'],
    [{ SchemaChangePolicy: { UpdateBehavior: 'UPDATE_IN_DATABASE' } }, 'add-columns'],
    [{ Configuration: '{}' }, 'update'],
    [{ SchemaChangePolicy: { UpdateBehavior: 'LOG' } }, 'log'],
    [{ Configuration: merging }, 'log'],
    [{ SchemaChangePolicy: { UpdateBehavior: 'UPDATE_IN_DATABASE' } }, 'add-columns'],
  ] as const) {
    await glue.updateCrawler({ Name, ...change });
    expect([change, (await daemon.api('GET', `/crawlers/${Name}`)).onSchemaChange]).toEqual([
      change,
      policy,
    ]);
  }
});

test("a table level counts from the bucket when only a crawler's targets change", async () => {
  const Name = 'levels';
  const at = (Path: string) => ({ S3Targets: [{ Path }] });
  const depth = daemon.dir.path.split('/').filter(Boolean).length;
  const Configuration = JSON.stringify({ Grouping: { TableLevelConfiguration: depth + 3 } });
  await glue.createCrawler({
    Name,
    Role,
    Configuration,
    Targets: at(`file://${daemon.dir.at('a')}`),
  });
  await glue.updateCrawler({ Name, Targets: at(`file://${daemon.dir.at('a', 'b')}`) });
  expect((await daemon.api('GET', `/crawlers/${Name}`)).tableLevel).toBe(1);
});

test('files that a crawler passed over stay out of a table that is described anew in its place', async () => {
  const [DatabaseName, Name] = ['found', 'sales'];
  daemon.dir.write('sales/a.csv', 'id,note\n1,kept\n');
  daemon.dir.write('sales/draft.csv', 'id,note\n2,excluded\n');
  const S3Targets = [{ Path: `file://${daemon.dir.at(Name)}`, Exclusions: ['draft*'] }];
  await glue.createCrawler({ Name, Role, DatabaseName, Targets: { S3Targets } });
  await glue.startCrawler({ Name });
  await lastRun(daemon, Name);
  daemon.dir.write('sales/notes.md', 'id,note\n3,of another kind\n');
  const { StorageDescriptor } = (await glue.getTable({ DatabaseName, Name })).Table ?? {};
  const SerdeInfo = {
    ...StorageDescriptor?.SerdeInfo,
    Parameters: { 'skip.header.line.count': '1' },
  };
  await glue.updateTable({
    DatabaseName,
    TableInput: { Name, StorageDescriptor: { ...StorageDescriptor, SerdeInfo } },
  });
  expect(await daemon.sql('SELECT note FROM found.sales')).toEqual([{ note: 'kept' }]);
});

test('every operation of these groups has been exercised', () => {
  expect(unexercised('crawlers')).toEqual([]);
});
