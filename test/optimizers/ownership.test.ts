import { existsSync, readFileSync, utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseTableName } from '../../catalog/format/table-name.js';
import { dropTable } from '../../catalog/service/dropped-tables.js';
import { localWarehouse } from '../../catalog/service/local-catalog.js';
import { withRider } from '../../catalog/service/service.js';
import { addSnapshot } from '../../catalog/table/commit/add-snapshot.js';
import { findHistories } from '../../catalog/table/ownership/divergence.js';
import { ownerOf } from '../../catalog/table/ownership/ownership.js';
import { FirnError } from '../../config/errors.js';
import { purgeTable } from '../../optimizers/purge.js';
import { filesUnder, pathOf, writeAt } from '../support/scratch.js';
import { coded, idRows, range, T, TestWarehouse } from '../support/warehouse.js';

const ANY_AGE = { olderThan: '0s', force: true };

async function cleanUp(warehouse: TestWarehouse, table = T, orphanOptions: object = {}) {
  await warehouse.optimize('compaction', {}, {}, table);
  await warehouse.optimize('retention', { olderThan: '0s' }, {}, table);
  await warehouse.optimize('orphans', { ...ANY_AGE, ...orphanOptions }, {}, table);
}

const hasDiverged = async (warehouse: TestWarehouse) =>
  (await findHistories(ownerOf(warehouse, await warehouse.load()))).others.length > 0;

test('a data path outside the location is searched only when it is named, and its other tables keep their files', async () => {
  const warehouse = await TestWarehouse.open();
  const shared = warehouse.dir.at('shared');
  for (const table of [T, 'ns.other']) {
    await warehouse.create(table, 'id int', { properties: { 'write.data.path': shared } });
    for (const id of [0, 1]) await warehouse.write(idRows(id, id + 1), {}, table);
  }
  const unknown = writeAt(`${shared}/of-another-catalog.parquet`, '');
  await cleanUp(warehouse);
  expect([existsSync(unknown), filesUnder(shared).length]).toEqual([true, 4]);
  await cleanUp(warehouse, T, { extraLocations: [shared] });
  expect([existsSync(unknown), await warehouse.missingFiles('ns.other')]).toEqual([false, []]);
  expect([await warehouse.ids(), await warehouse.ids('ns.other')]).toEqual([
    [0, 1],
    [0, 1],
  ]);
});

test("files that another engine has added to a second table outlive their own table's clean-up", async () => {
  const warehouse = await TestWarehouse.with('id int');
  await warehouse.create('ns.clone', 'id int');
  await warehouse.write(idRows(7, 8), {}, 'ns.clone');
  for (const round of [0, 1]) {
    for (const id of [0, 1]) await warehouse.write(idRows(2 * round + id, 2 * round + id + 1));
    const small = (await warehouse.plan()).tasks.filter(({ file }) => file.recordCount === 1);
    const added = small.map(({ file }) => file);
    await warehouse.commit(
      (attempt) => addSnapshot(attempt, { operation: 'append', added }),
      'ns.clone',
    );
    await cleanUp(warehouse);
  }
  expect(await warehouse.ids('ns.clone')).toEqual([0, 1, 2, 3, 7]);
});

test('hidden files and folders stay, unless they are partitions', async () => {
  const warehouse = await TestWarehouse.with('id int, _p int', { partitionBy: ['_p'] });
  const folder = pathOf((await warehouse.load()).metadata.location);
  const plant = (...names: string[]) => names.map((name) => writeAt(`${folder}/${name}`, ''));
  const hidden = plant('_checkpoints/offsets/0', '_delta_log/0.json', '.hoodie/x', 'data/_SUCCESS');
  const strays = plant('data/stray.parquet', 'data/_p=1/stray.parquet');
  await warehouse.optimize('orphans', ANY_AGE);
  expect([...hidden, ...strays].filter(existsSync)).toEqual(hidden);
});

test.for([
  ['ahead', 0, 1],
  ['level', 1, 1],
  ['behind', 3, 1],
  ['beyond its log', 8, 5],
] as const)(
  'nothing is deleted from a table whose other catalog is %s',
  async ([, ownCommits, otherCommits]) => {
    const properties = { 'write.metadata.previous-versions-max': '2' };
    const other = await TestWarehouse.with('id int', { properties }, idRows(0, 1), idRows(1, 2));
    const warehouse = await other.beside('second');
    await warehouse.register((await other.load()).metadataLocation);
    expect(await hasDiverged(warehouse)).toBe(false);
    for (const id of range(0, otherCommits)) await other.write(idRows(10 + id, 11 + id));
    for (const id of range(0, ownCommits)) await warehouse.write(idRows(20 + id, 21 + id));

    const { metadata, metadataLocation } = await warehouse.load();
    const before = filesUnder(metadata.location);
    const refusal = coded('DELETE_REFUSED', /ns.t has diverged.*firn table reconcile/);
    await expect(warehouse.optimize('orphans', ANY_AGE)).rejects.toMatchObject(refusal);
    await expect(warehouse.optimize('retention', { olderThan: '0s' })).rejects.toMatchObject(
      refusal,
    );
    await dropTable(warehouse.service, parseTableName(T), { purge: true });
    await expect(purgeTable(warehouse, T, metadataLocation)).rejects.toMatchObject(refusal);
    expect(filesUnder(metadata.location)).toEqual(before);
  },
);

test('a commit that failed after its file was written does not part the history', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 2));
  const { metadata } = await warehouse.load();
  const files = () => filesUnder(metadata.location).filter((path) => path.endsWith('.json'));
  const before = files().length;
  const storage = { ...warehouse.storage, delete: () => Promise.reject(new Error('killed')) };
  const failing = withRider({ ...warehouse.service, storage }, () =>
    Promise.reject(new Error('the disk is full')),
  );
  await expect(
    warehouse.job((job) => job.sql(idRows(2, 3)).writeTo(T), localWarehouse(failing)),
  ).rejects.toBeInstanceOf(FirnError);
  expect([files().length > before, await hasDiverged(warehouse)]).toEqual([true, false]);
  await warehouse.write(idRows(3, 4));
  await cleanUp(warehouse);
  expect([files().length, await warehouse.ids()]).toEqual([before + 3, [0, 1, 3]]);
});

test('a folder registers at its newest whole metadata file', async () => {
  const source = await TestWarehouse.with('id int', {}, idRows(0, 2));
  const { metadata, metadataLocation } = await source.load();
  const folder = pathOf(metadata.location);
  const cut = readFileSync(pathOf(metadataLocation)).subarray(0, 600);
  for (const [name, bytes] of [
    ['00002-a', ''],
    ['00003-b', cut],
  ] as const)
    utimesSync(writeAt(`${folder}/metadata/${name}.metadata.json`, bytes), 1e9, 1e9);
  const warehouse = await source.beside('second');
  await warehouse.register(folder);
  expect([await warehouse.ids(), await hasDiverged(warehouse)]).toEqual([[0, 1], false]);
});

test("files are not adopted from a table that may delete them, and adopted files outlast a later owner's clean-up", async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 2));
  await warehouse.create('ns.other', 'id int');
  const add = (location: string) =>
    warehouse.job((job) => job.table('ns.other').addFiles([location]));
  const path = pathOf((await warehouse.plan()).tasks[0]?.file.path ?? '');
  await expect(add(path)).rejects.toMatchObject(coded('INVALID_INPUT', /belong to ns.t/));

  await add(writeAt(warehouse.dir.at('loose', 'data', 'a.parquet'), readFileSync(path)));
  await warehouse.create('ns.later', 'id int', { location: warehouse.dir.at('loose') });
  await cleanUp(warehouse, 'ns.later');
  expect(await warehouse.ids('ns.other')).toEqual([0, 1]);
});
