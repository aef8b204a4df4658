import { copyFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { appendFiles } from '../../../catalog/table/commit/write-steps.js';
import { deleteRows } from '../../../catalog/table/rows/row-commands.js';
import { ALWAYS } from '../../../catalog/format/predicate.js';
import { required } from '../../../config/errors.js';
import { listAnew, replaceColumns } from '../../support/listings.js';
import { pathOf } from '../../support/scratch.js';
import { coded, idRows, MERGE_ON_READ, range, T, TestWarehouse } from '../../support/warehouse.js';

const MODES = Object.entries({
  'copy-on-write': {},
  'position deletes': MERGE_ON_READ,
  'deletion vectors': { ...MERGE_ON_READ, 'format-version': '3' },
});

async function taskWith(warehouse: TestWarehouse, recordCount: number) {
  const { tasks } = await warehouse.plan();
  return required(
    tasks.find(({ file }) => file.recordCount === recordCount),
    'task',
  );
}

describe.for(MODES)('with %s', ([, properties]) => {
  const withFourRows = () =>
    TestWarehouse.with('id int, v int', { properties }, idRows(1, 5, '0 AS v'));
  async function listedTwice() {
    const warehouse = await withFourRows();
    await warehouse.commit(appendFiles([(await taskWith(warehouse, 4)).file]));
    return warehouse;
  }

  test('a change to a file that is listed twice keeps the rows that do not match', async () => {
    const changes = {
      delete: (warehouse: TestWarehouse) => warehouse.delete('id <= 2'),
      update: (warehouse: TestWarehouse) =>
        warehouse.job((job) => job.table(T).update({ v: '1' }, 'id <= 2')),
      upsert: (warehouse: TestWarehouse) =>
        warehouse.write(idRows(1, 3, '1 AS v'), { mode: 'upsert', key: ['id'] }),
      overwrite: (warehouse: TestWarehouse) =>
        warehouse.write(idRows(1, 3, '1 AS v'), { mode: 'overwrite', where: 'id <= 2' }),
    };
    for (const [name, change] of Object.entries(changes)) {
      const warehouse = await listedTwice();
      await change(warehouse);
      expect(await warehouse.ids(`${T} WHERE v = 0`), name).toEqual([3, 3, 4, 4]);
    }
  });

  test('a delete or a compaction keeps a row that is live in only one listing', async () => {
    for (const compacts of [false, true]) {
      const warehouse = await TestWarehouse.with('id int', { properties }, idRows(1, 2001));
      const { file } = await taskWith(warehouse, 2000);
      await warehouse.delete('id = 1');
      await warehouse.commit(appendFiles([file]));
      if (compacts)
        await warehouse.optimize('compaction', {
          minInputFiles: 9,
          targetFileSize: `${file.sizeBytes}B`,
        });
      await warehouse.delete('id >= 4');
      expect(await warehouse.ids()).toEqual([1, 2, 2, 3, 3]);
    }
  });

  test.for([-1, 0, 2, 9])('a record count of %i decides nothing', async (recordCount) => {
    const miscounted = async () => {
      const warehouse = await withFourRows();
      const task = await taskWith(warehouse, 4);
      await listAnew(warehouse, task, { ...task.file, recordCount });
      return warehouse;
    };
    const deleted = await miscounted();
    await deleted.delete('id <= 2');
    expect(await deleted.ids()).toEqual([3, 4]);

    const overwritten = await miscounted();
    await overwritten.write(idRows(7, 8), { mode: 'overwrite-partitions' });
    expect(await overwritten.ids()).toEqual([7]);

    const compacted = await miscounted();
    await compacted.write(idRows(5, 6));
    await compacted.optimize('compaction', { strategy: 'z-order', columns: ['id', 'v'] });
    expect(await compacted.ids()).toEqual(range(1, 6));
    expect((await compacted.plan()).tasks.map(({ file }) => file.recordCount)).toEqual([5]);
  });
});

test('files that are large enough to be joined are compacted whatever their counts', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 60_000), idRows(0, 70_000));
  const task = await taskWith(warehouse, 60_000);
  await listAnew(warehouse, task, { ...task.file, recordCount: 65_000 });
  await warehouse.optimize('compaction');
  expect((await warehouse.plan()).tasks.map(({ file }) => file.recordCount)).toEqual([130_000]);
});

test('position deletes go with the last of several commits, so a second run does nothing', async () => {
  const rows = range(0, 6).map((index) => idRows(index * 1000, index * 1000 + 1000));
  const warehouse = await TestWarehouse.with('id int', { properties: MERGE_ON_READ }, ...rows);
  await warehouse.delete('id % 1000 = 0');
  const { sizeBytes } = (await taskWith(warehouse, 1000)).file;
  await warehouse.optimize('compaction', { commitEvery: '0s', targetFileSize: `${sizeBytes}B` });
  expect((await warehouse.plan()).deleteFiles).toEqual([]);
  expect(await warehouse.ids()).toEqual(range(0, 6000).filter((id) => id % 1000 !== 0));
});

test('a file that is listed again during a delete is a conflict', async () => {
  const warehouse = await TestWarehouse.with(
    'id int',
    { properties: { 'write.delete.isolation-level': 'snapshot' } },
    idRows(1, 5),
  );
  const pending = await deleteRows(warehouse, await warehouse.load(), {
    sql: 'id = 1',
    predicate: ALWAYS,
  });
  await warehouse.commit(appendFiles([(await taskWith(warehouse, 4)).file]));
  await expect(warehouse.commit(pending.step)).rejects.toMatchObject(coded('CONCURRENT_CHANGE'));
});

test('a file that is listed in two partitions is not rewritten, and the error names it', async () => {
  const warehouse = await TestWarehouse.with(
    'id int, p int',
    { partitionBy: ['p'] },
    idRows(1, 5, '0 AS p'),
    idRows(5, 6, '0 AS p'),
  );
  const { file } = await taskWith(warehouse, 4);
  await warehouse.commit(appendFiles([{ ...file, partition: [1] }]));
  const refusal = {
    message: expect.stringContaining(`${file.path}: the table lists it in more than one`) as string,
  };
  await expect(warehouse.delete('p = 0 AND id = 1')).rejects.toMatchObject(refusal);
  await expect(warehouse.optimize('compaction', { where: 'p = 0' })).rejects.toMatchObject(refusal);
  expect(await warehouse.ids()).toEqual([1, 1, 2, 2, 3, 3, 4, 4, 5]);
});

test('position deletes hold on a file whose entry was replaced after them', async () => {
  const warehouse = await TestWarehouse.with('id int', { properties: MERGE_ON_READ }, idRows(1, 4));
  await warehouse.delete('id = 2');
  await listAnew(warehouse, await taskWith(warehouse, 3));
  expect(await warehouse.ids()).toEqual([1, 3]);
  await warehouse.optimize('compaction');
  expect(await warehouse.ids()).toEqual([1, 3]);
});

test('a value count that leaves out the nulls does not make a column all null', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, 'SELECT unnest([1, NULL]) AS id');
  const task = await taskWith(warehouse, 2);
  const valueCounts = [{ key: 1, value: 1 }];
  await listAnew(warehouse, task, { ...task.file, valueCounts, lowerBounds: [], upperBounds: [] });
  expect(await warehouse.ids(`${T} WHERE id = 1`)).toEqual([1]);
});

test('compaction stops at a file that is not the one which was committed, and names it', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 400), idRows(400, 402));
  const [{ file: lost }, { file: other }] = [
    await taskWith(warehouse, 400),
    await taskWith(warehouse, 2),
  ];
  copyFileSync(pathOf(other.path), pathOf(lost.path));
  await expect(warehouse.optimize('compaction')).rejects.toMatchObject({
    code: 'VERIFICATION_FAILED',
    message: expect.stringContaining(`${lost.path} has 2 rows`) as string,
  });
});

describe.for([{ partitionBy: [] }, { partitionBy: ['code'] }])(
  'a table partitioned by $partitionBy and then replaced',
  (layout) => {
    test.for([
      ['string', 'int', "'2024'"],
      ['long', 'double', '2024'],
      ['double', 'long', '0.5'],
      ['date', 'timestamp', "DATE '2024-01-02'"],
      ['decimal(9, 2)', 'decimal(9, 4)', '1.28'],
    ])('is read as of before with its %s, not its %s', async ([before, after, value]) => {
      const warehouse = await TestWarehouse.with(
        `id int, code ${before}`,
        layout,
        `SELECT 1 AS id, ${value} AS code`,
        'SELECT 2 AS id',
      );
      const version = String(await warehouse.head());
      await replaceColumns(warehouse, `id int, code ${after}`);
      const { rows, scans } = await warehouse.query(
        `SELECT id FROM ${T} VERSION AS OF ${version} WHERE code = ${value}`,
      );
      expect(rows).toEqual([{ id: 1 }]);
      expect(scans[0]?.filesSkipped).toBe(1);
      await warehouse.job(async (job) => {
        expect(Number(await job.read.table(T, { version }).filter(`code = ${value}`).count())).toBe(
          1,
        );
      });
      expect(await warehouse.missingFiles()).toEqual([]);
    });
  },
);

test('bounds from before a replacement do not have an equality delete dropped', async () => {
  // As little-endian ints, the two bounds lie on one side of the key.
  const rows = "SELECT unnest(['aaac', 'bbba', 'cccd']) AS code";
  const warehouse = await TestWarehouse.with('code string', {}, rows);
  await warehouse.deleteByKey("SELECT 'bbba' AS code", ['code']);
  const snapshotId = await warehouse.head();
  await replaceColumns(warehouse, 'code int');
  await warehouse.commit(() => [
    { action: 'set-snapshot-ref', refName: 'main', type: 'branch', snapshotId },
  ]);
  expect((await warehouse.plan()).tasks.map(({ deletes }) => deletes.length)).toEqual([1]);
});

test('an equality delete has only the files rewritten that its bounds reach, and then goes', async () => {
  const files = range(0, 6).map((index) => idRows(index * 1000, index * 1000 + 1000));
  const warehouse = await TestWarehouse.with('id int', {}, ...files);
  await warehouse.deleteByKey('SELECT 2500 AS id', ['id']);
  const { metrics } = await warehouse.optimize('compaction', {
    minInputFiles: 9,
    targetFileSize: `${(await taskWith(warehouse, 1000)).file.sizeBytes}B`,
  });
  expect(metrics).toMatchObject({ filesRewritten: 1, deleteFilesRemoved: 1 });
  expect(await warehouse.ids()).toEqual(range(0, 6000).filter((id) => id !== 2500));
});

test.for([
  ['NULL', ['NULL', '1, NULL'], ['1', "'NaN'"]],
  ["'NaN'", ["'NaN'", "1, 'NaN'"], ['1', 'NULL']],
  ['1', ['1', '0, 2', '1, NULL'], ['2, NULL', 'NULL', "'NaN'", '-1, 0']],
  ['NULL, 5', ['1, NULL', '5'], ['1', '6']],
] as const)(
  'an equality delete of %s reaches the files that may hold it',
  async ([keys, reached, spared]) => {
    const rowsOf = (values: string) =>
      `SELECT unnest([${values.replace("'NaN'", "'NaN'::DOUBLE")}]::DOUBLE[]) AS k`;
    const warehouse = await TestWarehouse.with(
      'k double',
      {},
      ...[...reached, ...spared].map(rowsOf),
    );
    await warehouse.deleteByKey(rowsOf(keys), ['k']);
    const tasks = (await warehouse.plan()).tasks.toSorted((a, b) =>
      Number(a.sequenceNumber - b.sequenceNumber),
    );
    expect(tasks.map(({ deletes }) => deletes.length)).toEqual([
      ...reached.map(() => 1),
      ...spared.map(() => 0),
    ]);
  },
);
