import type { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestDaemon } from '../../support/daemon.js';
import { exercised, glueOf, pagesOf, refusalOf } from '../../support/glue.js';
import { NOT_FOUND, unexercised } from './fixtures.js';

let daemon: TestDaemon;
let glue: Glue;
beforeAll(async () => {
  exercised.clear();
  daemon = await TestDaemon.start();
  glue = glueOf(daemon);
});
afterAll(() => daemon.close());

test('connections keep their secrets, and anything can be tagged', async () => {
  const ConnectionProperties = {
    JDBC_CONNECTION_URL: 'jdbc:postgresql://127.0.0.1:1/db',
    USERNAME: 'u',
  };
  const PhysicalConnectionRequirements = { SubnetId: 's-1' };
  const given = {
    Name: 'pg',
    ConnectionType: 'JDBC',
    ConnectionProperties,
    PhysicalConnectionRequirements,
  } as const;
  await glue.createConnection({
    ConnectionInput: {
      ...given,
      ConnectionProperties: { ...ConnectionProperties, PASSWORD: 'hunter2' },
    },
    Tags: { a: '1' },
  });
  await glue.updateConnection({ Name: 'pg', ConnectionInput: { ...given, Description: 'new' } });
  const { Connection } = await glue.getConnection({ Name: 'pg' });
  expect([Connection, Connection?.ConnectionProperties]).toEqual([
    expect.objectContaining({ ...given, Description: 'new' }),
    ConnectionProperties,
  ]);
  expect(await daemon.api('GET', '/connections/pg')).toMatchObject({
    user: 'u',
    secrets: { password: { encrypted: true } },
  });
  await glue.createConnection({
    ConnectionInput: { Name: 'vpc', ConnectionType: 'NETWORK', ConnectionProperties: {} },
  });
  await glue.createConnection({
    ConnectionInput: {
      Name: 'k',
      ConnectionType: 'KAFKA',
      ConnectionProperties: { KAFKA_BOOTSTRAP_SERVERS: '127.0.0.1:1,127.0.0.1:2' },
    },
  });
  const pages = await pagesOf((paging) => glue.getConnections(paging));
  expect(pages.map(({ ConnectionList }) => ConnectionList?.[0]?.ConnectionType)).toEqual([
    'KAFKA',
    'JDBC',
    'NETWORK',
  ]);

  const ResourceArn = 'arn:aws:glue:eu-west-1:123456789012:connection/pg';
  await glue.tagResource({ ResourceArn, TagsToAdd: { b: '2', c: '3' } });
  await glue.untagResource({ ResourceArn, TagsToRemove: ['b'] });
  expect((await glue.getTags({ ResourceArn })).Tags).toEqual({ a: '1', c: '3' });
  await glue.deleteConnection({ ConnectionName: 'pg' });
  expect(await refusalOf(glue.getTags({ ResourceArn }))).toMatch(NOT_FOUND);
  await glue.createConnection({ ConnectionInput: given });
  expect((await glue.getTags({ ResourceArn })).Tags).toEqual({});
  expect(
    await glue.batchDeleteConnection({ ConnectionNameList: ['pg', 'k', 'none'] }),
  ).toMatchObject({
    Succeeded: ['pg', 'k'],
    Errors: { none: { ErrorCode: 'EntityNotFoundException' } },
  });
});

test('every operation of these groups has been exercised', () => {
  expect(unexercised('connections')).toEqual([]);
});
