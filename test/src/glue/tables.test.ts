import { existsSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parseJson, stringifyJson } from '../../../catalog/format/json.js';
import { TestDaemon } from '../../support/daemon.js';
import { exercised, glueOf, pagesOf, refusalOf } from '../../support/glue.js';
import { pathOf, writeAt } from '../../support/scratch.js';
import {
  columns,
  createIceberg,
  DatabaseName,
  NOT_FOUND,
  textTable,
  unexercised,
} from './fixtures.js';

let daemon: TestDaemon;
let glue: Glue;
beforeAll(async () => {
  exercised.clear();
  daemon = await TestDaemon.start();
  glue = glueOf(daemon);
  await glue.createDatabase({ DatabaseInput: { Name: 'Shop' } });
});
afterAll(() => daemon.close());

const table = async (Name: string) =>
  (await glue.getTable({ DatabaseName, Name })).Table ?? { Name };

test('a database is a namespace, and its deletion takes its tables but no file', async () => {
  await glue.createDatabase({
    DatabaseInput: { Name: 'tmp', Description: 'one', Parameters: { a: '1' } },
  });
  await glue.updateDatabase({
    Name: 'tmp',
    DatabaseInput: { Name: 'tmp', Description: 'two', Parameters: { b: '2' } },
  });
  expect((await daemon.request('GET', '/v1/namespaces/tmp')).body.properties).toEqual({
    comment: 'two',
    b: '2',
  });
  expect((await glue.getDatabase({ Name: 'TMP' })).Database).toMatchObject({
    Name: 'tmp',
    Description: 'two',
    CreateTime: expect.any(Date) as Date,
  });
  const pages = await pagesOf((paging) => glue.getDatabases(paging));
  expect(pages.map(({ DatabaseList }) => DatabaseList?.map(({ Name }) => Name))).toEqual([
    ['shop'],
    ['tmp'],
  ]);
  expect(await refusalOf(glue.createDatabase({ DatabaseInput: { Name: 'tmp' } }))).toMatch(
    /^AlreadyExistsException/,
  );
  await daemon.api('POST', '/tables', { name: 'tmp.t', columns: 'id int' });
  await glue.deleteDatabase({ Name: 'tmp' });
  expect(await refusalOf(glue.getDatabase({ Name: 'tmp' }))).toMatch(NOT_FOUND);
  expect(await daemon.api('POST', '/tables/tmp.t/restore', {})).toMatchObject({ name: 'tmp.t' });
});

/** What a client of Glue does to commit: it writes the next metadata file itself. */
function nextFile(location = '', property: string): string {
  const metadata = parseJson(readFileSync(pathOf(location), 'utf8')) as Record<string, object[]>;
  const log = [
    ...(metadata['metadata-log'] ?? []),
    { 'metadata-file': location, 'timestamp-ms': Date.now() },
  ];
  const next = `${dirname(location)}/${property}.metadata.json`;
  writeAt(
    pathOf(next),
    stringifyJson({
      ...metadata,
      'metadata-log': log,
      properties: { ...metadata.properties, [property]: 'set' },
    }),
  );
  return next;
}

test('an Iceberg table is the same by Glue and by REST, and a stale commit is refused', async () => {
  await createIceberg(glue, 'orders', 'id bigint', 'tags array<string>');
  const first = await table('orders');
  expect(first).toMatchObject({
    Description: 'mine',
    VersionId: '0',
    StorageDescriptor: { Columns: columns('id bigint', 'tags array<string>') },
  });
  const commit = (location: string, VersionId?: string, Name = 'orders') =>
    glue.updateTable({
      DatabaseName,
      VersionId,
      TableInput: { Name, Parameters: { table_type: 'ICEBERG', metadata_location: location } },
    });
  const [won, lost] = ['won', 'lost'].map((name) =>
    nextFile(first.Parameters?.metadata_location, name),
  ) as [string, string];
  await commit(won, '0');
  await daemon.api('PATCH', '/tables/shop.orders', { setProperties: { rest: 'set' } });
  // The repeat of a commit whose reply was lost succeeds, and changes nothing.
  await commit(won, '0');
  for (const [location, version] of [
    [lost, '0'],
    [lost, undefined],
    [won, undefined],
  ] as const)
    expect(await refusalOf(commit(location, version))).toMatch(/^ConcurrentModificationException/);
  expect([
    Object.keys((await daemon.table('shop.orders')).properties).slice(1),
    existsSync(pathOf(lost)),
  ]).toEqual([['won', 'rest'], true]);
  await createIceberg(glue, 'other', 'id int');
  expect(await refusalOf(commit(lost, '0', 'other'))).toMatch(/^ConcurrentModificationException/);

  const Fields = [
    { Id: 1, Name: 'id', Type: 'long', Required: false },
    { Id: 9, Name: 'at', Type: 'date', Required: false },
  ];
  const update = {
    Schema: { Fields },
    Location: first.StorageDescriptor?.Location,
    PartitionSpec: { Fields: [{ SourceId: 9, Transform: 'month', Name: 'm' }] },
  };
  await glue.updateTable({
    DatabaseName,
    Name: 'orders',
    VersionId: '2',
    UpdateOpenTableFormatInput: {
      UpdateIcebergInput: { UpdateIcebergTableInput: { Updates: [update] } },
    },
  });
  expect((await daemon.table('shop.orders')).partitionBy).toEqual(['month(at)']);
  const on = { DatabaseName, TableName: 'orders' };
  const pages = await pagesOf((paging) => glue.getTableVersions({ ...on, ...paging }));
  expect(pages.map(({ TableVersions }) => TableVersions?.[0]?.VersionId)).toEqual([
    '3',
    '2',
    '1',
    '0',
  ]);
  expect(
    (await glue.getTableVersion({ ...on, VersionId: '1' })).TableVersion?.Table?.Parameters
      ?.metadata_location,
  ).toBe(won);

  await glue.createTable({
    DatabaseName,
    TableInput: { Name: 'renamed', Parameters: (await table('other')).Parameters },
  });
  await glue.deleteTable({ DatabaseName, Name: 'other' });
  expect(await refusalOf(glue.deleteTable({ DatabaseName, Name: 'other' }))).toMatch(NOT_FOUND);
  const names = await pagesOf((paging) =>
    glue.getTables({ DatabaseName, Expression: 'ord*|.*med', ...paging }),
  );
  expect(names.map(({ TableList }) => TableList?.[0]?.Name)).toEqual(['orders', 'renamed']);
  const { Errors } = await glue.batchDeleteTable({
    DatabaseName,
    TablesToDelete: ['renamed', 'none'],
  });
  expect(Errors).toMatchObject([
    { TableName: 'none', ErrorDetail: { ErrorCode: 'EntityNotFoundException' } },
  ]);
});

test('an external table has versions, and keeps its partitions through them', async () => {
  const on = { DatabaseName, TableName: 'visits' };
  const given = textTable(daemon, 'visits');
  const PartitionValues = ['2025', 'Oslo'];
  await glue.createTable({ DatabaseName, TableInput: given });
  await glue.createPartition({ ...on, PartitionInput: { Values: PartitionValues } });

  for (const VersionId of ['0', '1', '2'])
    await glue.updateTable({
      DatabaseName,
      VersionId,
      TableInput: { ...given, Description: VersionId },
    });
  expect(
    await refusalOf(glue.updateTable({ DatabaseName, VersionId: '0', TableInput: given })),
  ).toMatch(/^ConcurrentModificationException/);
  await glue.deleteTableVersion({ ...on, VersionId: '0' });
  expect(
    (await glue.batchDeleteTableVersion({ ...on, VersionIds: ['1', '3'] })).Errors,
  ).toMatchObject([{ VersionId: '3' }]);
  expect([
    (await glue.getTableVersions(on)).TableVersions?.map(({ Table }) => Table?.Description),
    (await glue.getPartitions(on)).Partitions?.map(({ Values }) => Values),
  ]).toEqual([['2', '1'], [PartitionValues]]);
});

test("a new column cannot take a dropped column's Id, even in a race with the drop", async () => {
  await daemon.write('shop.people', "SELECT 'a' AS id, 'hidden' AS secret, 'x' AS extra");
  const { location: Location } = await daemon.table('shop.people');
  const update = (...fields: [number, string][]) => {
    const Fields = [[1, 'id'] as const, ...fields].map(([Id, Name]) => ({
      Id,
      Name,
      Type: 'string',
      Required: false,
    }));
    return glue.updateTable({
      DatabaseName,
      Name: 'people',
      UpdateOpenTableFormatInput: {
        UpdateIcebergInput: {
          UpdateIcebergTableInput: { Updates: [{ Schema: { Fields }, Location }] },
        },
      },
    });
  };
  await update([3, 'extra']);
  expect(await refusalOf(update([2, 'note']))).toMatch(/note has the Id 2.*secret.*above 3/);
  await update([2, 'secret'], [3, 'extra']);
  expect(await daemon.sql('SELECT secret FROM shop.people')).toEqual([{ secret: 'hidden' }]);
  // Whichever goes first, the drop of the Id 3 is final.
  await Promise.all([update(), update([3, 'renamed']).catch(() => undefined)]);
  expect(await daemon.sql('FROM shop.people')).toEqual([{ id: 'a' }]);
  await Promise.all([update([4, 'note']), update([4, 'note'])]);
  expect(await daemon.sql('FROM shop.people')).toEqual([{ id: 'a', note: null }]);
});

test("Hive's delimiters and footers are read as Hive reads them, or refused by name", async () => {
  const read = async (Name: string, Parameters: Record<string, string>, text: string) => {
    daemon.dir.write(`${Name}/a.txt`, text);
    const { StorageDescriptor: given } = textTable(daemon, Name);
    const StorageDescriptor = { ...given, SerdeInfo: { ...given?.SerdeInfo, Parameters } };
    await glue.createTable({ DatabaseName, TableInput: { Name, StorageDescriptor } });
    return daemon.sql(`FROM shop.${Name}`);
  };
  expect([
    await read('plain', {}, '1\x01a\n'),
    await read('commas', { 'serialization.format': ',' }, '1,a\n'),
    await read('tabs', { 'serialization.format': '9' }, '1\ta\n'),
    await read('both', { 'field.delim': '124', 'serialization.format': '1' }, '1|a\n'),
    await read('footer', { 'field.delim': ',', 'skip.footer.line.count': '1' }, '1,a\n2,b\n'),
  ]).toEqual(Array(5).fill([{ id: '1', note: 'a' }]));
  await expect(
    read('footers', { 'field.delim': ',', 'skip.footer.line.count': '2' }, '1,a\n2,b\n3,c\n'),
  ).rejects.toThrow('skip.footer.line.count of 2');
});

test('every operation of these groups has been exercised', () => {
  expect(unexercised('tables')).toEqual([]);
});
