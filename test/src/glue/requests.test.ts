import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { OPERATION_GROUPS } from '../../../src/api/glue/dispatch.js';
import { PACKAGE_ROOT } from '../../../src/package-info.js';
import { TestDaemon } from '../../support/daemon.js';
import { glueOf, refusalOf } from '../../support/glue.js';
import { createIceberg, DatabaseName, GROUPS_BY_FILE, textTable } from './fixtures.js';

let daemon: TestDaemon;
let glue: Glue;
beforeAll(async () => {
  daemon = await TestDaemon.start('--auth', 'on');
  glue = await keyOf('admin');
  await glue.createDatabase({ DatabaseInput: { Name: 'Shop' } });
  for (const name of ['facts', 'orders']) await createIceberg(glue, name, 'id bigint');
  await glue.createTable({ DatabaseName, TableInput: textTable(daemon, 'visits') });
  await daemon.job('fill', '');
});
afterAll(() => daemon.close());

async function keyOf(role: string) {
  const { id, secret } = await daemon.api<{ id: string; secret: string }>('POST', '/credentials', {
    name: role,
    roles: [role],
    kind: 'access-key',
  });
  return glueOf(daemon, `${id}:${secret}`);
}

test('what is not served, or not well formed, is an error that says so', async () => {
  expect(await refusalOf(glue.getDevEndpoints({}))).toMatch(
    /^OperationNotSupportedException: .*GetDevEndpoints/,
  );
  expect(await refusalOf(glue.getTable({ DatabaseName, Name: undefined }))).toBe(
    'InvalidInputException: Name is required',
  );
  expect(await refusalOf(glue.getDatabases({ NextToken: 'x' }))).toMatch(
    /^InvalidInputException: The NextToken/,
  );
  expect(await refusalOf(glue.getTables({ DatabaseName, Expression: '(' }))).toMatch(
    /^InvalidInputException: The Expression/,
  );
  expect(
    await refusalOf(
      glue.createTable({ DatabaseName, TableInput: { Name: 'v', TableType: 'VIRTUAL_VIEW' } }),
    ),
  ).toMatch(/does not serve views/);
  const outside = { Name: 'x', StorageDescriptor: { Location: 'file:///etc' } };
  expect(await refusalOf(glue.createTable({ DatabaseName, TableInput: outside }))).toMatch(
    /^AccessDeniedException/,
  );
  const raw = (target: string, body: unknown) =>
    daemon.request('POST', '/', body, { 'x-amz-target': `AWSGlue.${target}` });
  expect([
    (await raw('Nope', {})).body.__type,
    (await raw('GetDatabase', { Name: 1 })).body.Message,
  ]).toEqual(['UnknownOperationException', 'Name is not a string']);
});

test("a request is checked by its signature, and gets its key's rights", async () => {
  await daemon.holderOf('reader', 'read:shop.orders');
  const reader = await keyOf('reader');
  expect((await reader.getTables({ DatabaseName })).TableList?.map(({ Name }) => Name)).toEqual([
    'orders',
  ]);
  const on = { DatabaseName, TableName: 'facts' };
  for (const call of [
    () => reader.getTable({ DatabaseName, Name: 'facts' }),
    () => reader.deleteTable({ DatabaseName, Name: 'orders' }),
    () => reader.deleteDatabase({ Name: DatabaseName }),
    () => reader.getPartitions({ DatabaseName, TableName: 'visits' }),
    () => reader.getTableVersions(on),
    () => reader.deleteTableOptimizer({ ...on, CatalogId: '1', Type: 'compaction' }),
    () => reader.getJobs({}),
    () => reader.startJobRun({ JobName: 'fill' }),
    () => reader.getConnections({}),
    () => reader.getTriggers({}),
    () => reader.createWorkflow({ Name: 'w' }),
  ])
    expect([String(call), await refusalOf(call())]).toEqual([
      String(call),
      expect.stringMatching(/^AccessDeniedException/),
    ]);

  const { accessKeyId } = await reader.config.credentials();
  const [tampered, late] = [await keyOf('admin'), await keyOf('admin')];
  tampered.middlewareStack.add(
    (next) => (given) =>
      next({
        ...given,
        request: Object.assign(given.request as object, { body: '{"Name":"shop"}' }),
      }),
    { step: 'deserialize' },
  );
  late.config.systemClockOffset = -3_600_000;
  for (const client of [glueOf(daemon), glueOf(daemon, `${accessKeyId}:wrong`), tampered, late])
    expect(await refusalOf(client.deleteDatabase({ Name: 'none' }))).toMatch(
      /^UnrecognizedClientException/,
    );
  await daemon.api('DELETE', `/credentials/${accessKeyId}`);
  expect(await refusalOf(reader.getDatabases({}))).toMatch(/unknown, revoked or expired/);
  expect((await daemon.firn('audit', '--limit', '1000')).stdout).toMatch(
    /reader +403 +POST \/ +DeleteTable shop orders/,
  );
});

test('each group of operations has its test file', () => {
  expect(Object.values(GROUPS_BY_FILE).flat().sort()).toEqual(Object.keys(OPERATION_GROUPS).sort());
});

test('the docs list exactly the operations that are served', () => {
  const [, section = ''] =
    /## Operations\n(.*?)\n## /s.exec(
      readFileSync(join(PACKAGE_ROOT, 'docs', 'glue.md'), 'utf8'),
    ) ?? [];
  const listed = [...section.matchAll(/^\| ([A-Z][\w ]+?) +\| (`.*`) +\|$/gm)].map(
    ([, group, names = '']) => [group, names.match(/\w+/g)],
  );
  expect(listed).toEqual(
    Object.entries(OPERATION_GROUPS).map(([group, operations]) => [
      group,
      Object.keys(operations).sort(),
    ]),
  );
});
