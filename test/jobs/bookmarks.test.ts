import { appendFileSync, rmSync, utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { rewindBookmarks } from '../../jobs/bookmarks/store.js';
import type { JobRun } from '../../jobs/run-job.js';
import type { WriteOptions } from '../../jobs/write-options.js';
import type { Frame, Job, ReadFilesOptions } from '../../src/index.js';
import { typesOf } from '../support/frames.js';
import { coded, idRows, T, TestWarehouse } from '../support/warehouse.js';

async function inbox() {
  const warehouse = await TestWarehouse.open();
  const arrive = (name: string, ids: number[], ageDays = 0) => {
    const [path, time] = [
      warehouse.dir.write(`in/${name}.csv`, `id\n${ids.join('\n')}\n`),
      1_700_000_000 - ageDays * 86_400,
    ];
    utimesSync(path, time, time);
    return path;
  };
  const source = (job: Job, options?: ReadFilesOptions<'csv'>) =>
    job.read.csv(warehouse.dir.at('in'), { bookmark: 'in', ...options });
  const load = async (options?: ReadFilesOptions<'csv'>, run?: Partial<JobRun>) => {
    await warehouse.job((job) => source(job, options).writeTo(T), {}, run);
    return warehouse.ids();
  };
  return { warehouse, arrive, source, load };
}

test('a file is read once, also one that arrives late with the same time or an older one', async () => {
  const { arrive, load } = await inbox();
  arrive('b', [1]);
  expect([await load(), await load()]).toEqual([[1], [1]]);
  arrive('a', [2]);
  arrive('c', [3], 1);
  expect([await load({ maxFiles: 1 }), await load(), await load()]).toEqual([
    [1, 2],
    [1, 2, 3],
    [1, 2, 3],
  ]);
});

test.for([
  ['skip', [1, 2]],
  ['append', [1, 2, 2, 3]],
  ['replace', [1, 2, 3]],
] as const)(
  'a touched file is never read again, and a changed one with %s gives %o',
  async ([onChange, ids]) => {
    const { arrive, load } = await inbox();
    const options = { fileColumn: 'file' };
    arrive('touched', [1]);
    arrive('changed', [2]);
    await load(options);
    arrive('touched', [1], -1);
    arrive('changed', [2, 3], -1);
    await expect(load(options)).rejects.toMatchObject(
      coded('INVALID_INPUT', /changed\.csv has changed.*onChange/),
    );
    expect([await load({ ...options, onChange }), await load({ ...options, onChange })]).toEqual([
      ids,
      ids,
    ]);
  },
);

test('a run that fails moves nothing, and of two that overlap only one commits', async () => {
  const { warehouse, arrive, source, load } = await inbox();
  await warehouse.create(T, 'id long');
  arrive('a', [1]);
  const overtaken = warehouse.job(async (job) => {
    await source(job).writeTo(T);
    await expect(
      warehouse.job((inner) =>
        source(inner)
          .writeTo(T)
          .then(() => Promise.reject(new Error('boom'))),
      ),
    ).rejects.toThrow('boom');
    expect(await load()).toEqual([1]);
  });
  await expect(overtaken).rejects.toMatchObject(coded('CONCURRENT_CHANGE', /moved by another run/));
  expect(await load()).toEqual([1]);
});

test('a job that goes on after a failed commit cannot write rows that no bookmark covers', async () => {
  const { warehouse, arrive, source, load } = await inbox();
  arrive('a', [1]);
  const stubborn = warehouse.job(async (job) => {
    const rows = source(job);
    await rows.count();
    await load();
    await job.commit().catch(() => rows.writeTo(T));
  });
  await expect(stubborn).rejects.toThrow('cannot commit again');
  expect(await load()).toEqual([1]);
});

test('a file that grows while it is read fails the run', async () => {
  const { warehouse, arrive, source, load } = await inbox();
  const path = arrive('a', [1]);
  const racing = warehouse.job((job) =>
    source(job)
      .writeTo(T)
      .then(() => appendFileSync(path, '2\n')),
  );
  await expect(racing).rejects.toThrow('changed while it was being read');
  expect(await load()).toEqual([1, 2]);
});

test('bookmarks pause, rewind and reset', async () => {
  const { warehouse, arrive, source, load } = await inbox();
  const unread = async (run: Partial<JobRun> = { bookmarks: 'pause' }) => {
    let count = -1;
    await warehouse.job(async (job) => (count = await source(job).count()), {}, run);
    return count;
  };
  for (const id of [1, 2, 3]) {
    arrive(`f${id}`, [id]);
    if (id < 3) await load({}, { runId: `run${id}` });
  }
  expect([await unread(), await unread(), await unread({ bookmarks: 'disable' })]).toEqual([
    1, 1, 3,
  ]);
  await rewindBookmarks(warehouse.service.db, 'test', 'run1');
  expect(await unread()).toBe(2);
  await expect(rewindBookmarks(warehouse.service.db, 'test', 'run2')).rejects.toMatchObject(
    coded('RUN_NOT_FOUND'),
  );
  await rewindBookmarks(warehouse.service.db, 'test');
  expect(await unread()).toBe(3);
});

test('a bookmark belongs to one source', async () => {
  const { warehouse, arrive, source, load } = await inbox();
  arrive('a', [1]);
  await load();
  const elsewhere = warehouse.dir.write('older/a.csv', 'id\n9\n');
  await expect(
    warehouse.job((job) => job.read.csv(elsewhere, { bookmark: 'in' }).count()),
  ).rejects.toMatchObject(coded('BOOKMARK_MISMATCH', /older.*reset/));
  await expect(warehouse.job((job) => source(job).union(source(job)).count())).rejects.toThrow(
    'Two sources have the bookmark in',
  );
});

test('later batches keep the columns and types of earlier ones, also when there is nothing new', async () => {
  const { warehouse, source } = await inbox();
  const types = { n: 'double', zip: 'string', day: 'date', gone: 'long' };
  for (const text of ['n,zip,day,gone\n1.5,007,2024-01-01,1\n', 'n,zip,day\n2,123,\n', undefined]) {
    const path = text && warehouse.dir.write(`in/${text.length}.csv`, text);
    await warehouse.job(async (job) => expect(await typesOf(source(job))).toEqual(types));
    if (path) rmSync(path);
  }
});

test('a table is read from where the last run stopped, through compaction, and never past a change', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 2), idRows(2, 3));
  const copy = async (skipChanges = false) => {
    await warehouse.job(async (job) => {
      const fresh = job.read.table(T, { bookmark: 't', skipChanges });
      await fresh.writeTo('ns.first');
      await job.commit();
      await fresh.writeTo('ns.second');
    });
    expect(await warehouse.ids('ns.second')).toEqual(await warehouse.ids('ns.first'));
    return warehouse.ids('ns.first');
  };
  expect([await copy(), await copy()]).toEqual([
    [0, 1, 2],
    [0, 1, 2],
  ]);
  await warehouse.write(idRows(3, 4));
  await warehouse.optimize('compaction');
  expect(await copy()).toEqual([0, 1, 2, 3]);
  await warehouse.delete('id = 0');
  await warehouse.write(idRows(4, 5));
  await expect(copy()).rejects.toMatchObject(coded('UNSUPPORTED', /skipChanges/));
  expect(await copy(true)).toEqual([0, 1, 2, 3, 4]);
});

const ignore = () => undefined;

test('a caught failure holds back the bookmark of its source, and no other', async () => {
  const warehouse = await TestWarehouse.open();
  const tables = ['bad', 'good'];
  const load = () =>
    warehouse.job(async (job) => {
      for (const name of tables)
        await job.read
          .csv(warehouse.dir.at(name), { bookmark: name })
          .writeTo(`ns.${name}`)
          .catch(ignore);
    });
  for (const name of tables) warehouse.dir.write(`${name}/a.csv`, 'id\n1\n');
  warehouse.dir.write('bad/b.csv', 'id\n2,3\n');
  expect((await load()).notes).toContainEqual(expect.stringContaining('bookmark bad stays'));
  warehouse.dir.write('bad/b.csv', 'id\n2\n');
  await load();
  expect([await warehouse.ids('ns.bad'), await warehouse.ids('ns.good')]).toEqual([[1, 2], [1]]);
});

test('a table and a connection keep their bookmarks after a failed write or read', async () => {
  const warehouse = await TestWarehouse.with('id long', {}, idRows(1, 2));
  warehouse.connections.set('db', {
    open: () => ({
      read: ({ bookmark }) =>
        Promise.resolve({
          columns: [{ name: 'id', type: 'long' }],
          parts: [[bookmark?.after ? [] : [{ id: 2n }]]],
          position: '2',
        }),
    }),
  });
  const both = (job: Job) =>
    job.read
      .table(T, { bookmark: 't' })
      .union(job.read.connection('db', { table: 'x', bookmark: 'db' }));
  await warehouse.job((job) => both(job).writeTo('ns.copy', { create: false }).catch(ignore));
  await warehouse.job(async (job) => {
    const rows = both(job);
    await rows.limit(1).collect();
    await rows.where('missing').count().catch(ignore);
  });
  for (let run = 0; run < 2; run++) await warehouse.job((job) => both(job).writeTo('ns.copy'));
  expect(await warehouse.ids('ns.copy')).toEqual([1, 2]);
});

test('a failure that the script makes up for moves the bookmark, also after a commit', async () => {
  const { warehouse, arrive, source, load } = await inbox();
  const scripts: ((rows: Frame, job: Job) => Promise<unknown>)[] = [
    (rows) => rows.writeTo(T, { create: false }).catch(() => rows.writeTo(T)),
    (rows, job) =>
      rows
        .where('missing')
        .writeTo(T)
        .catch(() => job.commit().then(() => rows.writeTo(T))),
    (rows) => rows.writeTo(T).then(() => rows.where('missing').count().catch(ignore)),
    (rows) =>
      rows
        .where('missing')
        .collect()
        .catch(() => rows.where('id > 0').collect()),
    (rows) => rows.collect().then(() => rows.where('missing').count().catch(ignore)),
    (rows) => rows.collect().then(() => rows.where('missing').writeTo(T).catch(ignore)),
  ];
  for (const [id, script] of scripts.entries()) {
    arrive(`f${id}`, [id]);
    await warehouse.job((job) => script(source(job), job));
  }
  expect(await load()).toEqual([0, 1, 2]);
});

test('a held bookmark that is read again moves with the frame that is written, and never with two', async () => {
  const { warehouse, arrive, source, load } = await inbox();
  const readTwice = async (job: Job) => {
    const miss = (rows: Frame) => rows.writeTo('ns.missing', { create: false }).catch(ignore);
    const first = source(job);
    await miss(first);
    await job.commit();
    const second = source(job);
    await miss(second);
    return [first, second] as const;
  };
  arrive('a', [1]);
  await warehouse.job(async (job) => (await readTwice(job))[0].writeTo(T));
  expect(await load()).toEqual([1]);

  arrive('b', [2]);
  const writeBoth = (commitsBetween: boolean) =>
    warehouse.job(async (job) => {
      const [first, second] = await readTwice(job);
      await second.writeTo(T);
      if (commitsBetween) await job.commit();
      await first.writeTo(T);
    });
  for (const commitsBetween of [false, true])
    await expect(writeBoth(commitsBetween)).rejects.toThrow('the bookmark in was read twice');
  expect(await load()).toEqual([1, 2]);
});

test('a fallback target, and a stream whose function catches a failure, move on with a note', async () => {
  const { warehouse, arrive, source, load } = await inbox();
  const miss = (rows: Frame) => rows.writeTo('ns.missing', { create: false });
  const noted = [expect.stringMatching(/bookmark in moves on, though .* ns\.missing failed/)];
  arrive('a', [1]);
  const fallback = await warehouse.job(async (job) => {
    const rows = source(job);
    await miss(rows).catch(() => rows.writeTo(T));
  });
  arrive('b', [2]);
  const options = { format: 'csv', bookmark: 'in', stopWhenCaughtUp: true } as const;
  const stream = await warehouse.job((job) =>
    job.stream
      .files(warehouse.dir.at('in'), options)
      .forEachBatch((batch) => miss(batch).catch(ignore)),
  );
  expect([fallback.notes, stream.notes, await load()]).toEqual([noted, noted, [1]]);
});

test.for([
  ['csv', 'id\n1\n', '\n', {}],
  ['json', '{"data": [{"id": 1}]}', '{"data": []}', { jsonPath: '$.data' }],
] as const)(
  'a new %s file without a record gives no rows',
  async ([format, first, empty, more]) => {
    const warehouse = await TestWarehouse.open();
    const options = { bookmark: 'in', fileColumn: 'file', ...more };
    for (const [name, text] of Object.entries({ first, empty })) {
      warehouse.dir.write(`in/${name}`, text);
      await warehouse.job((job) => job.read[format](warehouse.dir.at('in'), options).writeTo(T));
    }
    expect(await warehouse.ids()).toEqual([1]);
  },
);

test.for<[string, WriteOptions, boolean?]>([
  ['an overwrite', { mode: 'overwrite' }],
  ['an overwrite after a commit', { mode: 'overwrite' }, true],
  ['an overwrite by a filter', { mode: 'overwrite', where: 'id < 5' }],
  ['an overwrite of partitions', { mode: 'overwrite-partitions' }],
  ['an upsert', { mode: 'upsert', key: ['id'] }],
])(
  '%s of a table that was read by a bookmark erases no row of another writer',
  async ([, options, commits]) => {
    const warehouse = await TestWarehouse.with('id long', {}, idRows(0, 2));
    const racing = warehouse.job(async (job) => {
      const rows = job.read.table(T, { bookmark: 't' });
      await rows.count();
      if (commits) await job.commit();
      await warehouse.write(idRows(1, 3));
      await rows.writeTo(T, options);
    });
    await expect(racing).rejects.toMatchObject(coded('CONCURRENT_CHANGE'));
    expect(await warehouse.ids()).toEqual([0, 1, 1, 2]);
  },
);

test("neither rows that a write leaves alone nor the job's own commits count as such a change", async () => {
  const warehouse = await TestWarehouse.with('id long', {}, idRows(0, 2));
  await warehouse.job(async (job) => {
    const rows = job.read.table(T, { bookmark: 't' });
    await rows.count();
    await warehouse.write(idRows(7, 8));
    await rows.writeTo(T, { mode: 'overwrite', where: 'id < 5' });
    await job.commit();
    expect(await warehouse.ids()).toEqual([0, 1, 7]);
    await rows.writeTo(T, { mode: 'overwrite' });
  });
  expect(await warehouse.ids()).toEqual([0, 1]);
});

test('a file that was emptied counts as changed only once it has content again', async () => {
  const { warehouse, arrive, load } = await inbox();
  const options = { fileColumn: 'file', onChange: 'replace' } as const;
  arrive('a', [1]);
  await load(options);
  warehouse.dir.write('in/a.csv', '');
  expect([await load({ ...options, onChange: 'fail' }), await load(options)]).toEqual([[1], [1]]);
  arrive('a', [2, 3]);
  expect(await load(options)).toEqual([2, 3]);
});
