import { setTimeout as sleep } from 'node:timers/promises';
import { S3 } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { TestDaemon } from '../support/daemon.js';
import { proxyTo } from '../support/servers.js';
import { Peer } from './peers/peer.js';
import { type PeerServer, startAwsServer, startS3Server } from './peers/servers.js';

/** The engines' own keys are ones that no store knows, and their tokens last eight seconds. */

let aws: PeerServer;
let s3: PeerServer;
let peer: Peer;
beforeAll(async () => {
  [aws, s3] = await Promise.all([startAwsServer(), startS3Server()]);
  peer = new Peer({
    AWS_ACCESS_KEY_ID: 'unknown',
    AWS_SECRET_ACCESS_KEY: 'unknown',
    AWS_ENDPOINT_URL: s3.url,
  });
});
afterAll(() => Promise.all([peer.close(), aws.close(), s3.close()]));

async function guarded(...flags: string[]) {
  const daemon = await TestDaemon.start(
    '--auth',
    'on',
    '--token-lifetime',
    '8s',
    '--warehouse',
    's3://lake/w',
    ...flags,
  );
  onTestFinished(() => daemon.close());
  await daemon.api('POST', '/tables', { name: 'hr.pay', columns: 'id int' });
  const engine = await daemon.holderOf('engine', 'write:ns.*', 'create-jobs');
  const credential = (
    await daemon.firn('token', 'create', 'engine', '--role', 'engine', '--kind', 'client')
  ).stdout.trim();
  const options = {
    type: 'rest',
    uri: daemon.url,
    credential,
    'oauth2-server-uri': `${daemon.url}/v1/oauth/tokens`,
    'io-impl': 'org.apache.iceberg.aws.s3.S3FileIO',
  };
  return { daemon, engine, credential, options };
}

test('Spark and PyIceberg sign in with OAuth2 and write with vended credentials, across an expiry', async () => {
  const keys = new Set<string>();
  const store = await proxyTo(
    aws.url,
    ({ headers }) =>
      void keys.add(/Credential=(\w{4})/.exec(headers.authorization ?? '')?.[1] ?? ''),
  );
  onTestFinished(store.close);
  await new S3({ endpoint: aws.url, forcePathStyle: true }).createBucket({ Bucket: 'lake' });
  const { daemon, credential, options } = await guarded(
    '--s3-endpoint',
    store.url,
    '--sts-endpoint',
    aws.url,
    '--sts-role-arn',
    'arn:aws:iam::123456789012:role/lake',
  );
  await peer.sparkCatalog('vended', {
    ...options,
    'header.X-Iceberg-Access-Delegation': 'vended-credentials',
  });
  await peer.spark('CREATE NAMESPACE vended.ns', 'CREATE TABLE vended.ns.t AS SELECT 1L AS id');
  const seen = await peer.python(
    `
    import time
    catalog = pyiceberg(url, credential=credential)
    for id in (2, 3):
        catalog.load_table("ns.t").append(pa.table({"id": [id]}))
        time.sleep(8.5 if id == 2 else 0)
    result = arrow_rows(catalog.load_table("ns.t").scan().to_arrow())`,
    { url: daemon.url, credential },
  );
  expect([
    seen,
    await peer.spark('INSERT INTO vended.ns.t VALUES (4)', 'SELECT sum(id) FROM vended.ns.t'),
  ]).toEqual([[['1'], ['2'], ['3']], [['10']]]);
  await expect(peer.spark('SELECT * FROM vended.hr.pay')).rejects.toThrow(
    'lacks the right read on hr.pay',
  );
  // The daemon's own key, and those from STS.
  expect([...keys].sort()).toEqual(['ASIA', 'test']);
});

test('Spark and jobs have their requests signed across an expiry, and only for what the role may reach', async () => {
  const { daemon, engine, options } = await guarded(
    '--s3-endpoint',
    s3.url,
    '--remote-signing',
    'on',
  );
  await peer.sparkCatalog('signed', options);
  await peer.spark(
    'CREATE NAMESPACE signed.ns',
    "CREATE TABLE signed.ns.t PARTITIONED BY (p) AS SELECT 1L AS id, 'a b/é' AS p",
  );
  await sleep(8500);
  await engine.job('more', `await job.read.table('ns.t').writeTo('ns.t');`);
  await engine.firn('job', 'run', 'more');
  expect(
    await peer.spark("INSERT INTO signed.ns.t VALUES (5, 'c')", 'SELECT sum(id) FROM signed.ns.t'),
  ).toEqual([['7']]);
  await peer.spark('DROP TABLE signed.ns.t PURGE');

  await engine.api('POST', '/tables', { name: 'ns.u', columns: 'id int' });
  const [own, other] = [await daemon.table('ns.u'), await daemon.table('hr.pay')];
  const fetchAs = async (holder: TestDaemon, method: string, location: string) => {
    const uri = location.replace('s3:/', s3.url);
    const { status, body } = await holder.request<{ headers: Record<string, string> }>(
      'POST',
      '/v1/namespaces/ns/tables/u/sign',
      { method, uri, region: 'us-east-1', headers: {} },
    );
    return status === 200
      ? (await fetch(uri, { method, headers: body.headers })).status
      : `refused with ${status}`;
  };
  const reader = await daemon.holderOf('reader', 'read:ns.u');
  expect(await fetchAs(reader, 'GET', own.metadataLocation)).toBe(200);
  for (const [holder, method, location] of [
    [reader, 'DELETE', own.metadataLocation],
    [engine, 'GET', other.metadataLocation],
    [engine, 'GET', `${own.location}%2F..%2F..%2Fhr/x`],
    [engine, 'PUT', `${own.location}_2/x`],
    [engine, 'GET', 's3://lake?list-type=2&prefix=w/'],
  ] as const)
    expect([location, await fetchAs(holder, method, location)]).toEqual([
      location,
      'refused with 403',
    ]);
  await engine.job('peek', `await job.read.json('${other.metadataLocation}').count();`);
  expect((await engine.attempt('job', 'run', 'peek')).stderr).toContain(
    'lacks the right read on hr.pay',
  );
});
