import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import type { StreamOptions } from '../../src/index.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { TestDaemon } from '../support/daemon.js';
import { freePort, until } from '../support/processes.js';
import { Random, SCALE } from '../support/random.js';
import { filesUnder } from '../support/scratch.js';
import { coded, range, T, TestWarehouse } from '../support/warehouse.js';
import { KAFKA_PASSWORD, type KafkaServer, startKafka } from './peers/kafka.js';

let kafka: KafkaServer;
beforeAll(async () => void (kafka = await startKafka()));
afterAll(() => kafka.close());

async function connected() {
  const warehouse = await TestWarehouse.open();
  warehouse.connections.set('kafka', kafka.url);
  const drain = (options: StreamOptions<'connection'>, table = T) =>
    warehouse.job((job) =>
      job.stream
        .connection('kafka', { stopWhenCaughtUp: true, bookmark: table, ...options })
        .forEachBatch((batch) => batch.writeTo(table)),
    );
  return { warehouse, drain };
}

const totalsSql = (table: string) =>
  `SELECT count(*) AS n, count(DISTINCT id) AS ids, sum(id) AS sum FROM ${table}`;

test("what Java's client writes is read once, in every codec and from the middle of a batch", async () => {
  const { warehouse, drain } = await connected();
  await kafka.ask('create', 'codecs', 2);
  for (const [index, codec] of ['none', 'gzip', 'snappy', 'lz4', 'zstd'].entries())
    await kafka.ask('produce', 'codecs', index * 3000, (index + 1) * 3000, codec);
  await warehouse.job((job) =>
    job.stream
      .connection('kafka', { topic: 'codecs', maxRecords: 77, bookmark: T })
      .forEachBatch((batch, { stop }) => batch.writeTo(T).then(stop)),
  );
  await drain({ topic: 'codecs' });
  expect(await warehouse.ids()).toEqual(range(0, 15_000));
  expect(await warehouse.rows(`${T} WHERE id = 7`)).toEqual([
    ['7', 'sensor-7', 7.25, false, '2026-03-01T10:17:00+00:00'],
  ]);
});

test('aborted transactions are never read, even one that is longer than a fetch', async () => {
  const { warehouse, drain } = await connected();
  await kafka.ask('create', 'paid', 1);
  await kafka.ask('transact', 'paid', 5, 5, 5, 60_000, 5, 5);
  await drain({ topic: 'paid' });
  expect(await warehouse.ids()).toEqual([
    ...range(0, 5),
    ...range(10, 15),
    ...range(60_015, 60_020),
  ]);
});

test("Java's client reads what Firn writes, with each key in the partition that it would choose", async () => {
  const { warehouse } = await connected();
  for (const topic of ['java', 'firn']) await kafka.ask('create', topic, 5);
  await kafka.ask('produce', 'java', 0, 50, 'none');
  const send = (sql: string, table: string, key?: string[]) =>
    warehouse.job((job) => job.sql(sql).writeConnection('kafka', { table, key }));
  await send('FROM range(50) t(id)', 'firn', ['id']);
  const places = async (topic: string) =>
    (await kafka.ask('consume', topic))
      .split('\t')
      .map((line) => line.split(' ', 2).join())
      .sort();
  expect(await places('firn')).toEqual(await places('java'));
  await send(
    "SELECT 9007199254740993 AS id, 1.10 AS n, 'NaN'::DOUBLE AS d, MAP {'é': [1]} AS m",
    'created',
  );
  expect(await kafka.ask('consume', 'created')).toBe(
    '0 null {"id":9007199254740993,"n":"1.10","d":"NaN","m":{"é":[1]}}',
  );
});

test('a starting position holds for the first run, and new partitions and topics are followed from their start', async () => {
  const { warehouse, drain } = await connected();
  await kafka.ask('create', 'grow-1', 1);
  await kafka.ask('produce', 'grow-1', 0, 10, 'none');
  await sleep(5);
  const time = new Date().toISOString();
  await kafka.ask('produce', 'grow-1', 10, 20, 'none');
  await drain({ topic: 'grow-1', startingPosition: time }, 'ns.timed');
  expect(await warehouse.ids('ns.timed')).toEqual(range(10, 20));

  const options = { topicPattern: 'grow-.*', startingPosition: 'latest' };
  await drain(options);
  await kafka.ask('produce', 'grow-1', 20, 30, 'none');
  await warehouse.job((job) =>
    job.stream
      .connection('kafka', { ...options, bookmark: T, windowSize: '0s' })
      .forEachBatch(async (batch, { number, stop }) => {
        await batch.writeTo(T);
        if ((await job.read.table(T).count()) >= 80) stop();
        if (number > 1) return;
        for (const command of [
          'grow grow-1 3',
          'create grow-2 1',
          'produce grow-1 30 90 none',
          'produce grow-2 90 100 none',
        ])
          await kafka.ask(command);
      }),
  );
  expect(await warehouse.ids()).toEqual(range(20, 100));
});

test('the first topic to match a pattern is read from its start if the stream began before it', async () => {
  const { warehouse, drain } = await connected();
  const options = { topicPattern: 'late-.*', startingPosition: 'latest' };
  await drain(options);
  await kafka.ask('create', 'late-1', 2);
  await kafka.ask('produce', 'late-1', 0, 10, 'none');
  await drain(options);
  await drain(options);
  expect(await warehouse.ids()).toEqual(range(0, 10));
});

test('records that were deleted unread, a refused password and a broker that is down fail the run and move nothing', async () => {
  const { warehouse, drain } = await connected();
  const topic = 'short';
  await kafka.ask('create', topic, 1);
  await kafka.ask('produce', topic, 0, 5, 'none');
  await drain({ topic });
  await kafka.ask('produce', topic, 5, 20, 'none');
  const broken = {
    [kafka.saslUrl('wrong')]: 'uthentication failed',
    [`kafka://127.0.0.1:${await freePort()}`]: 'ECONNREFUSED',
  };
  for (const [url, cause] of Object.entries(broken)) {
    warehouse.connections.set('kafka', url);
    await expect(drain({ topic })).rejects.toMatchObject(
      coded('CONNECTION_FAILED', new RegExp(`The connection kafka .*${cause}`)),
    );
  }
  warehouse.connections.set('kafka', kafka.saslUrl(KAFKA_PASSWORD));
  await expect(drain({ topic: 'missing' }, 'ns.other')).rejects.toThrow(
    'There is no topic missing',
  );
  await kafka.ask('trim', topic, 10);
  await expect(drain({ topic })).rejects.toThrow('was read up to offset 4, and now holds 10 to 19');
  await drain({ topic, onDataLoss: 'continue' });
  expect(await warehouse.ids()).toEqual([...range(0, 5), ...range(10, 20)]);
  for (const command of [`delete ${topic}`, `create ${topic} 1`, `produce ${topic} 0 30 none`])
    await kafka.ask(command);
  await expect(drain({ topic })).rejects.toThrow('deleted and created again');
});

test('TLS checks the name and sends it, and a password goes by PLAIN or SCRAM', async () => {
  const { warehouse, drain } = await connected();
  const [topic, url] = ['secure', kafka.saslUrl(KAFKA_PASSWORD)];
  await kafka.ask('create', topic, 1);
  for (const [id, each] of [url, `${url}&mechanism=scram-sha-512`, kafka.routedUrl].entries()) {
    warehouse.connections.set('kafka', each);
    await warehouse.job((job) =>
      job.sql(`SELECT ${id} AS id`).writeConnection('kafka', { table: topic }),
    );
    await drain({ topic });
    expect(await warehouse.ids()).toEqual(range(0, id + 1));
  }
  warehouse.connections.set('kafka', url.replace('127.0.0.1', 'localhost'));
  await expect(drain({ topic })).rejects.toMatchObject(
    coded('CONNECTION_FAILED', 'does not match certificate'),
  );
});

test('a write keeps within what its topic takes at once', async () => {
  const { warehouse, drain } = await connected();
  await kafka.ask('limit', 'narrow', 5000);
  await warehouse.job((job) =>
    job.sql('FROM range(3000) t(id)').writeConnection('kafka', { table: 'narrow' }),
  );
  await drain({ topic: 'narrow' });
  expect(await warehouse.ids()).toEqual(range(0, 3000));
});

test("a compacted topic's tombstones are skipped, or kept with their keys", async () => {
  const { warehouse, drain } = await connected();
  const topic = 'compacted';
  for (const command of [
    `create ${topic} 1`,
    `produce ${topic} 0 2 none`,
    `bury ${topic} 1`,
    `produce ${topic} 2 3 none`,
  ])
    await kafka.ask(command);
  expect((await drain({ topic })).notes?.join()).toContain('Tombstones were skipped');
  expect(await warehouse.ids()).toEqual(range(0, 3));
  await drain({ topic, tombstones: 'keep', metadata: true }, 'ns.kept');
  expect(await warehouse.rows('ns.kept', '_key, _tombstone, id')).toEqual([
    ['0', false, '0'],
    ['1', false, '1'],
    ['1', true, null],
    ['2', false, '2'],
  ]);
  await expect(drain({ topic, tombstones: 'bad' }, 'ns.bad')).rejects.toMatchObject(
    coded('BAD_RECORDS', 'offset 2 .* It is a tombstone'),
  );
});

test('a stream that reads and writes Kafka rides out a restart of 30 seconds, unless told not to wait', async () => {
  const [{ warehouse }, impatient] = [await connected(), await connected()];
  warehouse.connections.set('kafka', kafka.saslUrl(KAFKA_PASSWORD));
  impatient.warehouse.connections.set('kafka', `${kafka.url}?reconnectTimeout=2s`);
  for (const command of ['create steady 2', 'create echo 1', 'produce steady 0 100 none'])
    await kafka.ask(command);
  const givenUp = expect(
    impatient.drain({ topic: 'steady', stopWhenCaughtUp: false, windowSize: '0s' }),
  ).rejects.toMatchObject(
    coded('CONNECTION_FAILED', /within its reconnectTimeout \(2s\).*ECONNREFUSED/),
  );
  await until('its first batch', () => impatient.warehouse.load().catch(() => false));
  let restarted: Promise<unknown> | undefined;
  await warehouse.job((job) =>
    job.stream
      .connection('kafka', { topic: 'steady', windowSize: '0s' })
      .forEachBatch(async (batch, { stop }) => {
        // The batch's rows are sent when it commits, while the broker is down.
        restarted ??= kafka.restart(30_000).then(() => kafka.ask('produce steady 100 200 none'));
        await batch.writeTo(T);
        await batch.select('id').writeConnection('kafka', { table: 'echo' });
        if ((await job.read.table(T).count()) >= 200) stop();
      }),
  );
  await Promise.all([restarted, givenUp]);
  expect(await warehouse.ids()).toEqual(range(0, 200));
  expect(new Set((await kafka.ask('consume', 'echo')).split('\t')).size).toBe(200);
});

const [KILLS, RECORDS] = [4 * SCALE, 200_000 * SCALE];

test(
  `killed ${KILLS} times in ${RECORDS} records, under compaction and retention, a stream has each once`,
  { timeout: 600_000 * SCALE },
  async () => {
    const daemon = await TestDaemon.start();
    onTestFinished(() => daemon.close());
    await kafka.ask('create', 'flood', 4);
    await daemon.define('connection', 'kafka', { url: kafka.url });
    await daemon.job(
      'flood',
      "await job.stream.connection('kafka', { topic: 'flood', maxRecords: 5000, windowSize: '1s' }).forEachBatch((batch) => batch.writeTo('ns.flood'));",
      { streaming: true, maxRetries: 100 },
    );
    await daemon.request('POST', '/v1/namespaces', { namespace: ['ns'] });
    await daemon.firn(
      'optimizer',
      'enable',
      'ns.*',
      'compaction',
      '--every',
      '3s',
      '--min-input-files',
      '5',
    );
    await daemon.firn(
      'optimizer',
      'enable',
      'ns.*',
      'retention',
      '--every',
      '5s',
      '--older-than',
      '10s',
    );
    await daemon.api('POST', '/jobs/flood/runs');
    const runs = (filter: string) => daemon.api<RunJson[]>('GET', `/runs?limit=10000&${filter}`);
    const totals = async () => (await daemon.sql(totalsSql('ns.flood')))[0] ?? {};

    // Each round has more records than its run gets through, so every kill lands in the middle of the work.
    const [random, share] = [new Random(1), RECORDS / KILLS];
    for (let kill = 0; kill < KILLS; kill++) {
      await kafka.ask('produce', 'flood', kill * share, (kill + 1) * share, 'lz4');
      const run = await until('a commit', async () =>
        (await runs('job=flood&state=running')).find(({ commits }) => commits > 0),
      );
      await sleep(random.below(700));
      if (kill % 4 === 3) await daemon.stop('SIGKILL').then(() => daemon.launch());
      else process.kill(await daemon.workerOf(run.id), 'SIGKILL');
      await daemon.ended(run.id);
    }
    await until(
      'the last record',
      async () => Number((await totals()).n) >= RECORDS,
      180_000 * SCALE,
    );
    await sleep(2000);
    expect(await totals()).toEqual({
      n: String(RECORDS),
      ids: String(RECORDS),
      sum: String((RECORDS * (RECORDS - 1)) / 2),
    });
    expect(await runs('job=flood&state=failed')).toHaveLength(KILLS);
    for (const kind of ['compaction', 'retention']) {
      const all = await runs(`kind=${kind}`);
      expect(all.filter(({ commits }) => commits > 0).length).toBeGreaterThanOrEqual(SCALE);
      expect(all.filter(({ error }) => error && error.code !== 'RUN_INTERRUPTED')).toEqual([]);
    }
    // Of ten or more for each kill. Beside the table's own, each kill may have left a few unfinished ones.
    const stored = () =>
      filesUnder(daemon.dir.at('data', 'warehouse')).filter((path) => path.endsWith('.parquet'))
        .length;
    await until(
      'the upkeep',
      async () => (await daemon.sql('FROM ns.flood.files')).length < 5 && stored() < 5 + 2 * KILLS,
    );
  },
);

test('the blueprint stream-ingest streams into a partitioned table, and keeps it in shape', async () => {
  const daemon = await TestDaemon.start();
  onTestFinished(() => daemon.close());
  await kafka.ask('create', 'events', 1);
  await daemon.define('connection', 'kafka', { url: kafka.url });
  const parameters = {
    connection: 'kafka',
    topic: 'events',
    table: 'web.events',
    windowSize: '0s',
  };
  await daemon.ended(
    (
      await daemon.api<RunJson>('POST', '/blueprints/stream-ingest/runs', {
        workflow: 'events',
        parameters,
      })
    ).id,
  );
  const { id } = await daemon.json('workflow', 'run', 'events', '--detach');
  for (const end of [10, 20]) {
    await kafka.ask('produce', 'events', end - 10, end, 'none');
    await until(
      'the rows',
      async () => (await daemon.sql('FROM web.events').catch(() => [])).length === end,
    );
  }
  await daemon.firn('workflow', 'run', 'events-upkeep');
  const [{ files, days } = {}] = await daemon.sql(
    'SELECT count(DISTINCT _file) AS files, count(DISTINCT ingested_at::DATE) AS days FROM web.events',
  );
  expect([files, (await daemon.json('run', 'stop', id)).state]).toEqual([days, 'stopped']);
});
