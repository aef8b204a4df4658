import { readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { defineConnector, type Job, type StreamOptions } from '../../src/index.js';
import { coded, idRows, range, T, TestWarehouse } from '../support/warehouse.js';

type Value = string | Uint8Array | null;

/** A warehouse with the connection `log`, a topic of one partition that gives four records a poll. */
async function withLog(values: Value[]) {
  const warehouse = await TestWarehouse.open();
  const polled = { upTo: 0 };
  const connector = defineConnector({
    open: () => ({
      async *stream({ positions }) {
        for (let next = Number(positions.get('t/0') ?? -1) + 1; ; await sleep(1)) {
          const records = values.slice(next, next + 4).map((value, index) => ({
            offset: BigInt(next + index),
            key: Buffer.from(`k${next + index}`),
            value: typeof value === 'string' ? Buffer.from(value) : value,
            timeMs: 1500,
          }));
          polled.upTo = next += records.length;
          yield {
            chunks: [{ topic: 't', partition: '0', records, position: String(next - 1) }],
            isCaughtUp: next === values.length,
          };
        }
      },
    }),
  });
  warehouse.connections.set('log', connector);
  const streamOf = (job: Job, options: StreamOptions<'connection'> = {}) =>
    job.stream.connection('log', { topic: 't', stopWhenCaughtUp: true, ...options });
  const drain = (options?: StreamOptions<'connection'>, how = {}) =>
    warehouse.job(
      (job) => streamOf(job, options).forEachBatch((batch) => batch.writeTo(T, { evolve: true })),
      {},
      how,
    );
  return { warehouse, streamOf, drain, polled };
}

const ids = (from: number, to: number) => range(from, to).map((id) => `{"id":${id}}`);

test('each batch commits with its position, and a failed one is read again', async () => {
  const { warehouse, streamOf, drain } = await withLog(ids(0, 10));
  const failing = warehouse.job((job) =>
    streamOf(job, { maxRecords: 3 }).forEachBatch(async (batch, { number }) => {
      await batch.writeTo(T);
      if (number === 3) throw new Error('boom');
    }),
  );
  await expect(failing).rejects.toThrow('boom');
  expect(await warehouse.ids()).toEqual(range(0, 6));
  await drain();
  await drain();
  expect(await warehouse.ids()).toEqual(range(0, 10));
});

test('a script that catches the failure of a batch commits no part of it', async () => {
  const { warehouse, streamOf, drain } = await withLog(ids(0, 4));
  await drain({ bookmark: 'other' });
  const caught = warehouse.job((job) =>
    streamOf(job)
      .forEachBatch((batch) => batch.writeTo(T).then(() => job.commit()))
      .catch((error: Error) => expect(error.message).toContain('job.commit() has no place')),
  );
  await expect(caught).rejects.toThrow('cannot commit again');
  expect(await warehouse.ids()).toEqual(range(0, 4));
});

test('a slow job holds the source back, and leaves nothing behind from batch to batch', async () => {
  const { warehouse, streamOf, polled } = await withLog(ids(0, 400));
  const scratch = dirname(warehouse.engine.scratchPath('any'));
  const seen: unknown[] = [];
  await warehouse.job((job) => {
    const names = job.sql("SELECT 0 AS id, 'zero' AS name");
    return streamOf(job, { maxRecords: 4 }).forEachBatch(async (batch, { number, stop }) => {
      await job.sql('FROM batch LEFT JOIN names USING (id)', { batch, names }).writeTo(T);
      await sleep(30);
      const [[tables] = []] = await warehouse.engine.rows('SELECT count(*) FROM duckdb_tables()');
      seen.push([polled.upTo - 4 * number, tables, readdirSync(scratch).length]);
      if (number === 4) stop();
    });
  });
  expect(seen).toEqual(Array(4).fill([4, ...(seen[0] as unknown[]).slice(1)]));
  expect(await warehouse.ids()).toEqual(range(0, 16));
});

test('records that cannot be read go to the dead-letter table, whole, and the rest go on', async () => {
  const good = '{"id":9007199254740993,\n "at":"2026-01-01T00:00:00+02:00","tags":{"a":1}}';
  const bad = [
    '{"id":',
    '[1]',
    Buffer.from([0xff, 0]),
    null,
    '{"id":"x"}',
    '{"id":1.5}',
    '{"id":2,"s":"\\ud800"}',
    '{"ID":3,"id":3}',
    '{"":1}',
  ];
  const values: Value[] = [good];
  const { warehouse, drain } = await withLog(values);
  await drain();
  values.push(...bad, '{"id":4,"new":true,"tags":{"b":"c"}}', '{}');
  await expect(drain()).rejects.toMatchObject(
    coded('BAD_RECORDS', /offset 1 of t\/0 is bad[^]*deadLetterTable/),
  );
  await drain({ deadLetterTable: 'ns.dead' });
  expect(await warehouse.rows()).toEqual([
    ['4', null, { a: null, b: 'c' }, true],
    ['9007199254740993', '2025-12-31T22:00:00+00:00', { a: '1', b: null }, null],
    [null, null, null, null],
  ]);
  expect(
    await warehouse.rows('ns.dead', 'source_offset, coalesce(record, hex(record_bytes))'),
  ).toEqual(
    bad.map((value, index) => [String(index + 1), Buffer.isBuffer(value) ? 'FF00' : value]),
  );
  expect(await warehouse.rows("ns.dead WHERE source_offset = '5'", 'problem')).toEqual([
    ['The value "x" of id does not fit long'],
  ]);
});

test.each<[StreamOptions<'connection'>, Value[], unknown[][]]>([
  [
    { format: 'csv', columns: ['n', 'zip'], types: { n: 'int' } },
    ['1,"0,1"', '2,'],
    [
      [1, '0,1'],
      [2, null],
    ],
  ],
  [{ format: 'text' }, ['2026-01-01', null], [['2026-01-01'], [null]]],
  [{ format: 'binary' }, [Buffer.from([0, 255])], [['00FF']]],
  [
    { metadata: true },
    ['{"a":true}'],
    [[true, 't', '0', '0', '1970-01-01T00:00:01.5+00:00', 'k0']],
  ],
])('%j gives its columns, in every batch', async (options, values, rows) => {
  const { warehouse, drain } = await withLog(values);
  await drain({ ...options, maxRecords: 1 });
  expect(await warehouse.rows()).toEqual(rows);
});

test('a paused stream, and a sample, get on and move no bookmark', async () => {
  const { warehouse, streamOf, drain } = await withLog(ids(0, 3));
  await warehouse.job(async (job) => expect(await (await streamOf(job).sample()).count()).toBe(3));
  await drain({ maxRecords: 2 }, { bookmarks: 'pause' });
  await drain();
  expect(await warehouse.ids()).toEqual([0, 0, 1, 1, 2, 2]);
});

test('a sample leaves its dead letters to the batch that commits them', async () => {
  const { warehouse, streamOf } = await withLog([...ids(0, 1), '{']);
  const folder = dirname(warehouse.dir.write('in/a.csv', 'id\n1\n2,3\n'));
  const options = { deadLetterTable: 'ns.dead', stopWhenCaughtUp: true };
  await warehouse.job(async (job) => {
    for (const stream of [
      streamOf(job, options),
      job.stream.files(folder, { ...options, format: 'csv', minAge: '0s', bookmark: 'files' }),
    ]) {
      expect(await (await stream.sample()).count()).toBe(1);
      await stream.forEachBatch((batch) => batch.writeTo(T));
    }
  });
  expect(await warehouse.ids()).toEqual([0, 1]);
  expect(await warehouse.rows('ns.dead', 'record')).toEqual([['2,3'], ['{']]);
});

test('a watched folder gives each file once, when it has settled', async () => {
  const warehouse = await TestWarehouse.open();
  const watch = (
    options: Partial<StreamOptions<'files'>>,
    onBatch = (_: number, stop: () => void): unknown => stop,
  ) =>
    warehouse.job((job) =>
      job.stream
        .files(warehouse.dir.at('in'), {
          format: 'csv',
          minAge: '0s',
          windowSize: '0s',
          types: { id: 'long' },
          ...options,
        })
        .forEachBatch(async (batch, { number, stop }) => {
          await batch.addIngestionTimeColumns('year').writeTo(T, { partitionBy: ['ingest_year'] });
          onBatch(number, stop);
        }),
    );
  setTimeout(() => warehouse.dir.write('in/b.csv', 'id,x\n1,a\n'), 150);
  await watch({ deadLetterTable: 'ns.dead' }, (number, stop) =>
    number === 1 ? warehouse.dir.write('in/a.csv', 'id,x\n2,a\nthree,a\n') : stop(),
  );
  for (const id of [4, 5]) warehouse.dir.write(`in/${id}.csv`, `id,x\n${id},a\n`);
  await watch({ stopWhenCaughtUp: true, minAge: '1h' });
  expect(await warehouse.ids()).toEqual([1, 2]);
  await watch({ stopWhenCaughtUp: true, maxFiles: 1 });
  expect(await warehouse.ids()).toEqual([1, 2, 4, 5]);
  expect(await warehouse.rows('ns.dead', 'problem')).toEqual([
    [expect.stringContaining('"three"')],
  ]);
  expect((await warehouse.load()).metadata.snapshots.size).toBe(4);
});

test("a table's new rows stream through its compaction, from the start or from now", async () => {
  const warehouse = await TestWarehouse.with('id long', {}, idRows(0, 2));
  const follow = (startingPosition: string) =>
    warehouse.job((job) =>
      job.stream
        .table(T, { startingPosition, bookmark: startingPosition, stopWhenCaughtUp: true })
        .forEachBatch((batch) => batch.writeTo(`ns.${startingPosition}`)),
    );
  await follow('earliest');
  await follow('latest');
  await warehouse.write(idRows(2, 4));
  await warehouse.optimize('compaction');
  await follow('earliest');
  await follow('latest');
  expect([await warehouse.ids('ns.earliest'), await warehouse.ids('ns.latest')]).toEqual([
    range(0, 4),
    [2, 3],
  ]);
  await warehouse.delete('id = 0');
  await expect(follow('latest')).rejects.toThrow('skipChanges');
});

test('a record with a key twice is noted', async () => {
  const { drain } = await withLog(['{"id":1,"id":2}']);
  expect((await drain()).notes?.join()).toContain('the key "id" twice');
});
