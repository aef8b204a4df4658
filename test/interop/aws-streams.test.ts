import { json } from 'node:stream/consumers';
import { Kinesis } from '@aws-sdk/client-kinesis';
import { S3 } from '@aws-sdk/client-s3';
import { SQS } from '@aws-sdk/client-sqs';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { awsConfig } from '../../jobs/connectors/drivers/aws.js';
import type { StreamOptions } from '../../src/index.js';
import { TestDaemon } from '../support/daemon.js';
import { AWS_ENV } from '../support/processes.js';
import { connectedTo } from '../support/connections.js';
import { serve } from '../support/servers.js';
import { tcpProxy } from '../support/tcp-proxy.js';
import { idRows, range, T, TestWarehouse } from '../support/warehouse.js';
import { type PeerServer, startAwsServer } from './peers/servers.js';

const { AWS_ACCESS_KEY_ID: user, AWS_SECRET_ACCESS_KEY: password } = AWS_ENV;

let server: PeerServer;
beforeAll(async () => void (server = await startAwsServer()));
afterAll(() => server.close());

const config = () =>
  awsConfig({ hosts: [{ host: 'us-east-1' }], user, password, options: { endpoint: server.url } });

test('a Kinesis stream is written, and read once and in order through a split and a merge', async () => {
  const warehouse = await TestWarehouse.open();
  warehouse.connections.set(
    'aws',
    `kinesis://${user}:${password}@us-east-1?endpoint=${server.url}`,
  );
  const kinesis = new Kinesis(config());
  const StreamName = 'clicks';
  const send = (from: number, to: number) =>
    warehouse.job((job) =>
      job
        .sql(idRows(from, to, 'id % 7 AS k'))
        .writeConnection('aws', { table: StreamName, key: ['k'] }),
    );
  const seen: Record<string, unknown>[] = [];
  const drain = (table: string, options: StreamOptions<'connection'> = {}) =>
    warehouse.job((job) =>
      job.stream
        .connection('aws', {
          topic: StreamName,
          stopWhenCaughtUp: true,
          bookmark: table,
          ...options,
        })
        .forEachBatch(async (batch) => {
          if (table === T) seen.push(...(await batch.collect()));
          await batch.writeTo(table);
        }),
    );
  await kinesis.createStream({ StreamName, ShardCount: 1 });
  await send(0, 600);
  await drain(T, { maxRecords: 250 });
  await drain('ns.late', { startingPosition: 'latest' });
  await send(600, 700);
  await kinesis.splitShard({
    StreamName,
    ShardToSplit: 'shardId-000000000000',
    NewStartingHashKey: String(2n ** 127n),
  });
  await send(700, 800);
  await drain(T, { maxRecords: 60 });
  await kinesis.mergeShards({
    StreamName,
    ShardToMerge: 'shardId-000000000001',
    AdjacentShardToMerge: 'shardId-000000000002',
  });
  await send(800, 900);
  await drain(T);
  await drain('ns.late', { startingPosition: 'latest' });
  expect([await warehouse.ids(), await warehouse.ids('ns.late')]).toEqual([
    range(0, 900),
    range(600, 900),
  ]);
  expect(seen.filter(({ k }) => k === 3n).map(({ id }) => Number(id))).toEqual(
    range(0, 900).filter((id) => id % 7 === 3),
  );
});

const kinesisUrl = (endpoint = server.url) =>
  `kinesis://${user}:${password}@us-east-1?endpoint=${endpoint}`;

const drainOf = (warehouse: TestWarehouse, options: StreamOptions<'connection'>) =>
  warehouse.job((job) =>
    job.stream
      .connection('db', { stopWhenCaughtUp: true, ...options })
      .forEachBatch((batch) => batch.writeTo(T)),
  );

test('stopWhenCaughtUp ends on a stream in which every read finds a new record', async () => {
  const [kinesis, StreamName] = [new Kinesis(config()), 'busy'];
  await kinesis.createStream({ StreamName, ShardCount: 1 });
  let count = 0;
  const port = await tcpProxy(Number(new URL(server.url).port), async (sent) => {
    if (sent.includes('.GetRecords') && count < 20)
      await kinesis.putRecord({
        StreamName,
        PartitionKey: 'k',
        Data: Buffer.from(`{"id":${count++}}`),
      });
    return undefined;
  });
  const { warehouse } = await connectedTo(kinesisUrl(`http://127.0.0.1:${port}`));
  await drainOf(warehouse, { topic: StreamName });
  await drainOf(warehouse, { topic: StreamName });
  expect(await warehouse.ids()).toEqual([0, 1]);
});

test("`latest` goes by Kinesis's clock when the worker's is ahead, and a later start waits", async () => {
  const { warehouse, send } = await connectedTo(kinesisUrl());
  await new Kinesis(config()).createStream({ StreamName: 'timed', ShardCount: 1 });
  await send(idRows(0, 2), { table: 'timed' });
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 120_000, shouldAdvanceTime: true });
  await drainOf(warehouse, { topic: 'timed', startingPosition: 'latest' }).finally(() =>
    vi.useRealTimers(),
  );
  await send(idRows(2, 4), { table: 'timed' });
  await drainOf(warehouse, { topic: 'timed' });
  await drainOf(warehouse, { topic: 'timed', bookmark: 'future', startingPosition: '2100-01-01' });
  expect(await warehouse.ids()).toEqual([2, 3]);
});

interface Batch {
  Records?: unknown[];
  RequestItems?: { throttled: unknown[] };
}

/** Throttles the first call of each operation on records, and hands back half of each larger batch. */
function throttlingProxy() {
  const throttled = new Set<string>();
  return serve((request, reply) => {
    const answer = async () => {
      const {
        'x-amz-target': target = '',
        authorization = '',
        'content-type': type = '',
      } = request.headers as Record<string, string>;
      const body = (await json(request)) as Batch;
      if (/Records|Iterator|Scan|BatchWrite/.test(target) && !throttled.has(target)) {
        throttled.add(target);
        return reply.writeHead(400).end('{"__type":"ProvisionedThroughputExceededException"}');
      }
      const items = body.Records ?? body.RequestItems?.throttled ?? [];
      const refused = items.splice(Math.ceil(items.length / 2));
      const headers = { 'x-amz-target': target, authorization, 'content-type': type };
      const passed = await fetch(server.url, {
        method: 'POST',
        headers,
        body: JSON.stringify(body),
      });
      const result = JSON.parse((await passed.text()) || '{}') as Batch;
      if (body.Records)
        result.Records?.push(
          ...refused.map(() => ({ ErrorCode: 'ProvisionedThroughputExceededException' })),
        );
      const unprocessed = body.RequestItems && { UnprocessedItems: { throttled: refused } };
      return reply.writeHead(passed.status).end(JSON.stringify({ ...result, ...unprocessed }));
    };
    void answer();
  });
}

test.for(['kinesis', 'dynamodb'])(
  '%s gets and gives each row once while it throttles',
  async (scheme) => {
    const proxy = await throttlingProxy();
    onTestFinished(proxy.close);
    const { warehouse, send, load } = await connectedTo(
      kinesisUrl(proxy.url).replace('kinesis', scheme),
    );
    const table = 'throttled';
    if (scheme === 'kinesis')
      await new Kinesis(config()).createStream({ StreamName: table, ShardCount: 1 });
    await send(idRows(0, 60), { table, key: ['id'] });
    await (scheme === 'kinesis' ? drainOf(warehouse, { topic: table }) : load({ table }));
    expect(await warehouse.ids()).toEqual(range(0, 60));
  },
);

test("a job finds the keys of a connection that has none in the SDK's chain, and only then sees them", async () => {
  const daemon = await TestDaemon.start();
  onTestFinished(() => daemon.close());
  await daemon.job(
    'look',
    `await job.sql(\`SELECT \${'AWS_SECRET_ACCESS_KEY' in process.env} AS seen\`).writeTo('ns.seen');`,
  );
  await daemon.define('connection', 'keyed', { url: kinesisUrl() });
  await daemon.firn('job', 'run', 'look');
  expect(await daemon.sql('FROM ns.seen')).toEqual([{ seen: false }]);

  await daemon.define('connection', 'db', { url: `dynamodb://us-east-1?endpoint=${server.url}` });
  await daemon.job(
    'copy',
    `await job.sql('SELECT 7 AS id').writeConnection('db', { table: 'chained', key: ['id'] });
    await job.commit();
    await job.read.connection('db', { table: 'chained' }).writeTo('ns.t');`,
  );
  await daemon.firn('job', 'run', 'copy');
  expect(await daemon.sql('FROM ns.t')).toEqual([{ id: '7' }]);
});

test("a crawl of S3 follows the bucket's events, and lists nothing after its first", async () => {
  const [s3, sqs, Bucket] = [
    new S3({ ...config(), forcePathStyle: true }),
    new SQS(config()),
    'lake',
  ];
  const daemon = await TestDaemon.start(
    '--s3-endpoint',
    server.url,
    '--allow-location',
    's3://lake',
  );
  onTestFinished(() => daemon.close());
  const put = (day: string, id: number) =>
    s3.putObject({ Bucket, Key: `raw/visits/day=${day}/a.json`, Body: `{"id":${id}}` });
  await s3.createBucket({ Bucket });
  await put('first', 1);
  const { QueueUrl = '' } = await sqs.createQueue({ QueueName: 'events' });
  await daemon.firn(
    'crawler',
    'create',
    'c',
    '--path',
    's3://lake/raw',
    '--namespace',
    'raw',
    '--recrawl',
    'events',
    '--event-queue',
    QueueUrl,
  );
  await daemon.firn('crawler', 'run', 'c');

  await put('unannounced', 2);
  const { Attributes } = await sqs.getQueueAttributes({ QueueUrl, AttributeNames: ['QueueArn'] });
  const QueueConfigurations = [
    {
      QueueArn: Attributes?.QueueArn,
      Events: ['s3:ObjectCreated:*' as const, 's3:ObjectRemoved:*' as const],
    },
  ];
  await s3.putBucketNotificationConfiguration({
    Bucket,
    NotificationConfiguration: { QueueConfigurations },
  });
  await put('a b+c', 3);
  await s3.deleteObject({ Bucket, Key: 'raw/visits/day=first/a.json' });
  await daemon.firn('crawler', 'run', 'c', '--dry-run');
  expect((await daemon.json('crawler', 'run', 'c')).metrics).toMatchObject({
    filesRead: 1,
    filesSeen: 1,
    tablesUpdated: 1,
  });
  expect(await daemon.sql('FROM raw.visits')).toEqual([{ id: '3', day: 'a b+c' }]);
  const { Attributes: left } = await sqs.getQueueAttributes({ QueueUrl, AttributeNames: ['All'] });
  expect(left).toMatchObject({
    ApproximateNumberOfMessages: '0',
    ApproximateNumberOfMessagesNotVisible: '0',
  });
  await daemon.firn('crawler', 'run', 'c', '--full');
  expect(await daemon.sql('SELECT id FROM raw.visits ORDER BY 1')).toEqual([
    { id: '2' },
    { id: '3' },
  ]);
});
