import type { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { TestDaemon } from '../../support/daemon.js';
import { glueOf } from '../../support/glue.js';
import { createIceberg, DatabaseName, textTable } from './fixtures.js';

/** Stands for AWS Glue. */
let daemon: TestDaemon;
let glue: Glue;
beforeAll(async () => {
  daemon = await TestDaemon.start();
  glue = glueOf(daemon);
  await glue.createDatabase({ DatabaseInput: { Name: 'Shop' } });
  for (const name of ['facts', 'orders']) await createIceberg(glue, name, 'id bigint');
  await daemon.write('shop.facts', 'SELECT unnest([1, 2]) AS id');
  await glue.createTable({ DatabaseName, TableInput: textTable(daemon, 'visits') });

  const on = { CatalogId: '1', DatabaseName, TableName: 'facts' };
  const icebergConfiguration = { orphanFileRetentionPeriodInDays: 9 };
  await glue.createTableOptimizer({ ...on, Type: 'compaction', TableOptimizerConfiguration: {} });
  await glue.createTableOptimizer({
    ...on,
    Type: 'orphan_file_deletion',
    TableOptimizerConfiguration: { orphanFileDeletionConfiguration: { icebergConfiguration } },
  });
});
afterAll(() => daemon.close());

test('an import registers Iceberg tables with their optimizers switched off, and a dry run does nothing', async () => {
  const target = await TestDaemon.start('--allow-location', daemon.dir.path);
  onTestFinished(() => target.close());
  const command = ['import', 'glue', '--endpoint-url', daemon.url, '--database', 'shop'];
  const outcomes = async (...flags: string[]) =>
    (await target.json<{ outcome: string }[]>(...command, ...flags)).map(({ outcome }) => outcome);
  const policies = () => target.api('GET', '/policies');
  expect([
    await outcomes('--dry-run'),
    await target.api('GET', '/tables'),
    await policies(),
  ]).toEqual([['would register', 'would register', 'not Iceberg'], [], []]);
  expect((await target.firn(...command)).stdout).toContain('imported switched off');
  expect([
    await target.sql('SELECT sum(id)::INT AS n FROM shop.facts'),
    await policies(),
  ]).toMatchObject([
    [{ n: 3 }],
    [
      { optimizer: 'compaction', enabled: false },
      { optimizer: 'orphans', enabled: false, options: { olderThan: '9d' } },
    ],
  ]);
  expect([await outcomes('--enable-optimizers'), await policies()]).toMatchObject([
    ['already here', 'already here', 'not Iceberg'],
    [{ enabled: true }, { enabled: true }],
  ]);
  await daemon.api('PATCH', '/tables/shop.orders', { setProperties: { moved: 'on' } });
  expect(await target.attempt(...command)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("drop Firn's first") as string,
  });
});
