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

test('Kafka has TLS unless it is switched off, and a custom certificate is the one that is trusted', async () => {
  const pem = '-----BEGIN CERTIFICATE-----\nQUJD\n-----END CERTIFICATE-----';
  const create = async (Name: string, more: object) => {
    const ConnectionProperties = { KAFKA_BOOTSTRAP_SERVERS: '127.0.0.1:1', ...more };
    await glue.createConnection({
      ConnectionInput: { Name, ConnectionType: 'KAFKA', ConnectionProperties },
    });
    expect((await glue.getConnection({ Name })).Connection?.ConnectionProperties).toEqual(
      ConnectionProperties,
    );
    return (await daemon.api('GET', `/connections/${Name}`)).options;
  };
  expect(await create('secure', {})).toEqual({ sslmode: 'require' });
  expect(await create('plain', { KAFKA_SSL_ENABLED: 'False' })).toEqual({});
  const KAFKA_CUSTOM_CERT = `file://${daemon.dir.write('ca.pem', `Issuer: test\n${pem}\n`)}`;
  expect(await create('own', { KAFKA_CUSTOM_CERT })).toEqual({
    sslmode: 'require',
    sslrootcert: pem,
  });
  await expect(create('lost', { KAFKA_CUSTOM_CERT: `${KAFKA_CUSTOM_CERT}.gone` })).rejects.toThrow(
    'Cannot read the certificate',
  );

  await daemon.define('connection', 'native', { url: 'kafka://127.0.0.1:1' });
  expect(
    (await glue.getConnection({ Name: 'native' })).Connection?.ConnectionProperties,
  ).toMatchObject({ KAFKA_SSL_ENABLED: 'false' });
});

test('every operation of these groups has been exercised', () => {
  expect(unexercised('connections')).toEqual([]);
});
