import { chmodSync, readdirSync, renameSync, symlinkSync, utimesSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { LocalStorage } from '../../catalog/storage/local-storage.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { findFiles } from '../../jobs/connectors/find-files.js';
import type { Frame, Job } from '../../src/index.js';
import { crawled } from '../support/crawls.js';
import { Scratch } from '../support/scratch.js';
import { coded, T, TestWarehouse } from '../support/warehouse.js';

const NOBODY = 65534;

/** No mode stops root, so root takes another user's rights for the while. */
async function withLocked<T>(dir: Scratch, folder: string, work: () => Promise<T>): Promise<T> {
  const isRoot = process.geteuid?.() === 0;
  chmodSync(dir.path, 0o755);
  chmodSync(dir.at(folder), 0);
  if (isRoot) process.seteuid?.(NOBODY);
  try {
    expect(() => readdirSync(dir.at(folder))).toThrow('EACCES');
    return await work();
  } finally {
    if (isRoot) process.seteuid?.(0);
    chmodSync(dir.at(folder), 0o755);
  }
}

function inbox(...names: string[]) {
  const dir = new Scratch();
  onTestFinished(() => dir.remove());
  for (const name of names) dir.write(name, 'id\n1\n');
  const storage = new LocalStorage([dir.path]);
  const find = async (path: string, exclude?: string[]) =>
    (await findFiles(storage, [dir.at(path)], { exclude })).map((file) => file.relativePath);
  return { dir, storage, find };
}

test.for(['in', 'in/*/*.csv', 'in/**/*.csv'])(
  'an unreadable folder fails %s by name',
  async (path) => {
    const { dir, find } = inbox('in/a/1.csv', 'in/b/2.csv');
    await withLocked(dir, 'in/b', async () => {
      await expect(find(path)).rejects.toMatchObject(
        coded('STORAGE_FAILED', /Cannot read .*in\/b: EACCES/),
      );
      expect(await find(path, ['**/b/**'])).toEqual(['a/1.csv']);
    });
  },
);

test('so does a link into one, and the listing of crawlers and external tables', async () => {
  const { dir, storage, find } = inbox('in/a/1.csv', 'away/b/2.csv');
  symlinkSync(dir.at('away/b'), dir.at('in/b'));
  await withLocked(dir, 'away', async () => {
    for (const path of ['in', 'in/*/*.csv'])
      await expect(find(path)).rejects.toMatchObject(coded('STORAGE_FAILED', /in\/b: EACCES/));
    const listing = async () => {
      for await (const file of storage.list(dir.path)) expect(file.sizeBytes).toBe(5);
    };
    await expect(listing()).rejects.toMatchObject(coded('STORAGE_FAILED', /away: EACCES/));
  });
});

test('one that is hidden, or that the pattern does not reach, does no harm', async () => {
  const { dir, find } = inbox('in/a/1.csv', 'in/_temporary/2.csv', 'in/b/3.csv');
  await withLocked(dir, 'in/_temporary', async () => {
    for (const path of ['in', 'in/*/*.csv'])
      expect(await find(path)).toEqual(['a/1.csv', 'b/3.csv']);
  });
  expect(await withLocked(dir, 'in/b', () => find('in/a*/*.csv'))).toEqual(['a/1.csv']);
});

test.for([
  ['_delta_log/0.json', 'Delta Lake'],
  ['.hoodie/hoodie.properties', 'Hudi'],
] as const)(
  'a folder with %s is refused from above, within and by a pattern',
  async ([log, format]) => {
    const { find } = inbox(`lake/t/${log}`, 'lake/t/p=1/a.csv', 'lake/plain/b.csv');
    for (const path of ['lake', 'lake/t', 'lake/t/p=1', 'lake/*/*/*.csv'])
      await expect(find(path)).rejects.toMatchObject(
        coded('UNSUPPORTED', new RegExp(`lake/t: it is a ${format} table`)),
      );
    expect(await find('lake', ['t/**'])).toEqual(['plain/b.csv']);
    expect(await find('lake/t/p=1/a.csv')).toEqual(['a.csv']);
    expect(await find(`lake/t/${log.split('/')[0]}`)).toHaveLength(1);
  },
);

async function swappable() {
  const warehouse = await TestWarehouse.open();
  const write = (name: string, text: string) => {
    const path = warehouse.dir.write(name, text);
    utimesSync(path, 1_700_000_000, 1_700_000_000);
    return path;
  };
  const path = write('lake/t/a.csv', 'id,amount\n1,50\n');
  /** Neither its size nor its time changes. */
  const swap = () => renameSync(write('other', 'amount,id\n50,1\n'), path);
  return { warehouse, path, swap };
}

const CHANGED = coded('CONCURRENT_CHANGE', /a\.csv changed while it was being read/);

test.for<[string, (rows: Frame, job: Job) => Frame]>([
  ['a frame', (rows) => rows],
  ['a query over it', (rows, job) => job.sql('FROM rows', { rows })],
])('%s fails if its file is replaced between two uses', async ([, made]) => {
  const { warehouse, path, swap } = await swappable();
  const racing = warehouse.job(async (job) => {
    const rows = made(job.read.csv(path), job);
    await rows.count();
    swap();
    await rows.writeTo(T);
  });
  await expect(racing).rejects.toMatchObject(CHANGED);
});

test('a change during a write stops the commit, even if the script catches it', async () => {
  const { warehouse, path, swap } = await swappable();
  const moveIn: Storage['moveIn'] = (...given) => (swap(), warehouse.storage.moveIn(...given));
  const storage = Object.assign(Object.create(warehouse.storage) as Storage, { moveIn });
  await warehouse.create(T, 'id long, amount long');
  const write = (job: Job) =>
    job.read
      .csv(path)
      .writeTo(T)
      .catch(() => undefined);
  await expect(warehouse.job(write, { storage })).rejects.toMatchObject(CHANGED);
  expect(await warehouse.ids()).toEqual([]);
});

test('a job may replace a file that it has done with', async () => {
  const { warehouse, path, swap } = await swappable();
  await warehouse.job((job) => job.read.csv(path).writeTo(T).then(swap));
  expect(await warehouse.ids()).toEqual([1]);
});

test('a crawl and a query of its table fail if a file changes under them', async () => {
  const { warehouse, swap } = await swappable();
  await crawled(warehouse, { targets: [{ path: warehouse.dir.at('lake/t') }] });
  const { storage } = warehouse;
  const localize = storage.localize.bind(storage);
  storage.localize = (...given) => (swap(), localize(...given));
  await expect(warehouse.query('FROM raw.t')).rejects.toMatchObject(CHANGED);
  await expect(warehouse.job((job) => job.read.table('raw.t').count())).rejects.toMatchObject(
    CHANGED,
  );

  warehouse.dir.write('lake/t/a.csv', 'id,amount\n1,5000\n');
  await expect(crawled(warehouse)).rejects.toMatchObject(CHANGED);
});

test('a stream fails on a file of its batch that changes, and reads a lookup file anew in each', async () => {
  const { warehouse, path, swap } = await swappable();
  const options = {
    format: 'csv',
    bookmark: 'in',
    maxFiles: 1,
    minAge: '0s',
    stopWhenCaughtUp: true,
  } as const;
  const racing = warehouse.job((job) =>
    job.stream.files(path, options).forEachBatch(async (batch) => {
      await batch.count();
      swap();
      await batch.writeTo(T);
    }),
  );
  await expect(racing).rejects.toMatchObject(CHANGED);

  for (const name of ['1', '2']) warehouse.dir.write(`ticks/${name}.csv`, 'n\n1\n');
  await warehouse.job((job) => {
    const lookup = job.read.csv(path);
    return job.stream.files(warehouse.dir.at('ticks'), options).forEachBatch(async () => {
      await lookup.writeTo(T);
      warehouse.dir.write('lake/t/a.csv', 'id,amount\n2,60\n');
    });
  });
  expect(await warehouse.ids()).toEqual([1, 2]);
});
