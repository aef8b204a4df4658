import { expect, test } from 'vitest';
import { commitTables } from '../../../catalog/service/commit.js';
import { requireEntry } from '../../../catalog/service/entries.js';
import type { Catalog } from '../../../catalog/table/catalog.js';
import { commitStep } from '../../../catalog/table/commit/transaction.js';
import { appendFiles } from '../../../catalog/table/commit/write-steps.js';
import { writeDataFiles } from '../../../catalog/table/write/write-files.js';
import { FirnError } from '../../../config/errors.js';
import type { Job } from '../../../jobs/job.js';
import { filesUnder } from '../../support/scratch.js';
import { coded, idRows, range, T, TestWarehouse } from '../../support/warehouse.js';

const append = (table: string) => (job: Job) => job.sql(idRows(5, 6)).writeTo(table);

test('writers that start from one snapshot all land', async () => {
  const warehouse = await TestWarehouse.with('id int');
  await Promise.all(range(0, 8).map((id) => warehouse.write(idRows(id, id + 1))));
  expect(await warehouse.ids()).toEqual(range(0, 8));
  expect(await warehouse.optimize('orphans', { olderThan: '0s', force: true })).toMatchObject({
    metrics: { filesDeleted: 0 },
  });
});

test.for([T, 'ns.created'])(
  'a commit to %s whose reply is lost is found, and counts once',
  async (table) => {
    const warehouse = await TestWarehouse.with('id int');
    const commit: Catalog['commit'] = (changes) =>
      warehouse.catalog.commit(changes).then(() => Promise.reject(new Error('connection reset')));
    await warehouse.job(append(table), { catalog: { ...warehouse.catalog, commit } });
    expect(await warehouse.ids(table)).toEqual([5]);
  },
);

test('an unknown outcome deletes nothing, so a commit that lands late is whole', async () => {
  const warehouse = await TestWarehouse.with('id int');
  let land = () => Promise.resolve();
  const commit: Catalog['commit'] = (changes) => {
    land = () => warehouse.catalog.commit(changes);
    return Promise.reject(new Error('timed out'));
  };
  await expect(
    warehouse.job(append(T), { catalog: { ...warehouse.catalog, commit } }),
  ).rejects.toMatchObject(coded('COMMIT_STATE_UNKNOWN'));
  // Twice: a replay is a success too.
  await land();
  await land();
  expect([await warehouse.ids(), (await warehouse.load()).metadata.snapshots.size]).toEqual([
    [5],
    1,
  ]);
});

test('a refusal deletes what was written', async () => {
  const warehouse = await TestWarehouse.with('id int');
  const commit = () => Promise.reject(new FirnError('RUN_NOT_ACTIVE', 'stopped'));
  await expect(
    warehouse.job(append(T), { catalog: { ...warehouse.catalog, commit } }),
  ).rejects.toThrow('stopped');
  expect(filesUnder((await warehouse.load()).metadata.location)).toHaveLength(1);
});

test('writes to several tables land together or not at all', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 2));
  const both = (meanwhile: () => Promise<unknown>) =>
    warehouse.job(async (job) => {
      await append('ns.other')(job);
      await job.table(T).delete('id = 0');
      await meanwhile();
    });
  await expect(both(() => warehouse.delete('id = 1'))).rejects.toMatchObject(
    coded('CONCURRENT_CHANGE'),
  );
  await expect(warehouse.load('ns.other')).rejects.toMatchObject(coded('TABLE_NOT_FOUND'));
  await both(() => Promise.resolve());
  expect([await warehouse.ids(), await warehouse.ids('ns.other')]).toEqual([[], [5]]);
});

test('a hold that cannot be released does not undo the commit', async () => {
  const warehouse = await TestWarehouse.with('id int');
  const table = await warehouse.load();
  const written = await writeDataFiles(warehouse, table.metadata, idRows(0, 1));
  const hold = () => Promise.resolve(() => Promise.reject(new Error('connection reset')));
  const catalog = { ...warehouse.catalog, hold };
  await commitStep({ ...warehouse, catalog }, table, appendFiles(written), { written, hold: true });
  expect(await warehouse.ids()).toEqual([0]);
});

test('going back to an earlier metadata file keeps it, though old ones are deleted after a commit', async () => {
  const properties = { 'write.metadata.delete-after-commit.enabled': 'true' };
  const warehouse = await TestWarehouse.with('id int', { properties }, idRows(0, 1));
  const { service } = warehouse;
  const { name, metadataLocation } = await warehouse.load();
  const file = await service.files.read(metadataLocation);
  await warehouse.write(idRows(1, 2));
  const { commits: baseVersion } = await requireEntry(service.db, 'table', name);
  await commitTables(service, [{ name, file, baseVersion }]);
  service.files.forget(metadataLocation);
  expect(await warehouse.ids()).toEqual([0]);
});
