import { mkdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import type { Storage } from '../../catalog/storage/storage.js';
import type { Catalog } from '../../catalog/table/catalog.js';
import { FirnError } from '../../config/errors.js';
import type { Job } from '../../src/index.js';
import { filesUnder } from '../support/scratch.js';
import { coded, idRows, T, TestWarehouse } from '../support/warehouse.js';

async function target() {
  const warehouse = await TestWarehouse.open();
  const out = warehouse.dir.at('out');
  mkdirSync(out);
  const overwrite = (job: Job, from: number, to: number) =>
    job
      .sql(idRows(from, to, 'id % 2 AS p'))
      .writeFiles(out, { format: 'csv', partitionBy: ['p'], mode: 'overwrite' });
  const content = () => ({
    ids: filesUnder(out)
      .filter((path) => path.endsWith('.csv'))
      .flatMap((path) => readFileSync(path, 'utf8').split('\n').slice(1, -1).map(Number))
      .sort((a, b) => a - b),
    hidden: filesUnder(out).filter((path) => !path.endsWith('.csv')).length,
  });
  /** Its first call moves one file, and fails on the next. */
  const failingOnce = (): Storage => {
    let calls = 0;
    const move: Storage['move'] = async (moves) => {
      if (calls++ > 0) return warehouse.storage.move(moves);
      await warehouse.storage.move(moves.slice(0, 1));
      return [{ location: moves[1]?.from ?? '', problem: 'the disk is gone' }];
    };
    return Object.assign(Object.create(warehouse.storage) as Storage, { move });
  };
  await warehouse.job((job) => overwrite(job, 0, 2));
  return { warehouse, out, overwrite, content, failingOnce };
}

const nothing = () => undefined;

test('the next run finishes an overwrite that committed, and a purge spares its hidden files', async () => {
  const { warehouse, out, overwrite, content, failingOnce } = await target();
  const broken = warehouse.job((job) => overwrite(job, 2, 4), { storage: failingOnce() });
  await expect(broken).rejects.toMatchObject(coded('STORAGE_FAILED', /next run tries again/));
  expect(content().hidden).toBe(1);
  await warehouse.job(
    async (job) => {
      const { files } = await job.purgePath(out, { retention: '0s' });
      expect(files.filter((name) => !name.endsWith('.csv'))).toEqual([]);
      return job.sql('SELECT 1');
    },
    {},
    { previewRows: 1 },
  );

  const { notes } = await warehouse.job(nothing);
  expect(notes).toEqual([expect.stringContaining('Finished the export of 2 files')]);
  expect(content()).toEqual({ ids: [2, 3], hidden: 0 });
  expect((await warehouse.job(nothing)).notes).toEqual([]);
});

test('a script that catches that failure overwrites those files too', async () => {
  const { warehouse, overwrite, content, failingOnce } = await target();
  await warehouse.job(
    async (job) => {
      await overwrite(job, 2, 4);
      await expect(job.commit()).rejects.toThrow('the disk is gone');
      await overwrite(job, 4, 6);
    },
    { storage: failingOnce() },
  );
  await warehouse.job(nothing);
  expect(content()).toEqual({ ids: [4, 5], hidden: 0 });
});

test.for([
  ['COMMIT_STATE_UNKNOWN', 2],
  ['CONCURRENT_CHANGE', 0],
] as const)('files of a commit that fails with %s are never shown', async ([code, hidden]) => {
  const { warehouse, overwrite, content } = await target();
  const commit: Catalog['commit'] = () => Promise.reject(new FirnError(code, 'No luck'));
  const failing = warehouse.job(
    (job) => overwrite(job, 2, 4).then(() => job.sql(idRows(2, 4)).writeTo(T)),
    { catalog: { ...warehouse.catalog, commit } },
  );
  await expect(failing).rejects.toMatchObject({ code });
  expect(content()).toEqual({ ids: [0, 1], hidden });
  await warehouse.job(nothing);
  expect(content()).toEqual({ ids: [0, 1], hidden: 0 });
});
